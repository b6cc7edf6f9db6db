# @package _global_
description: Moments of a normal and a gamma over an interval, sampled directly and uniformly
replicates: 300
integral:
  # The integral of x^power times the density from a to b. Divide by the mass there to get the
  # moment of the truncated law.
  function: x**power * (a <= x <= b)
  parameters: {power: 1, a: -1, b: 2}
  variables: {x: normal}
  draws: 10000
integrators:
  direct: crude
  uniform: {name: importance, proposal: {x: "uniform(a, b)"}}
grid:
  zip:
    integral.variables.x: [normal, normal, "gamma(1, rate=2)", "gamma(1, rate=2)"]
    integral.parameters.a: [-1, -1, 0, 0]
    integral.parameters.b: [2, 2, 5, 5]
    integral.parameters.power: [1, 2, 1, 2]
    integral.exact: [0.187979758006, 0.468641956575, 0.499750300386, 0.498615302142]
