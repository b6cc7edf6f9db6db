# @package _global_
description: E exp(-exp(-X) / 2) for normal X, plainly and under the tilted proposal
replicates: 500
integral:
  function: exp(-exp(-x) / 2)
  parameters: {mu: 3, s: 1}
  variables: {x: "normal(mu, s)"}
  draws: 4096
integrators:
  crude: crude
  tilted: {name: importance, proposal: {x: "normal(mu + s**2 * exp(-mu) / 2, s)"}}
grid:
  zip:
    integral.parameters.mu: [-1, 0, 1, 3]
    integral.parameters.s: [1, 1, 0.5, 1]
    integral.exact: [0.304374989762, 0.561707410219, 0.816582143519, 0.961050721316]
