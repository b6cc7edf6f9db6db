# @package _global_
description: Gibbs sampling of a bivariate normal, which slows as the correlation grows
replicates: 100
model:
  name: iid
  n: 8000
  sampler:
    name: gibbs
    parameters: {rho: 0.5}
    conditionals:
      x: normal(rho * y, sqrt(1 - rho**2))
      y: normal(rho * x, sqrt(1 - rho**2))
    start: {x: [-3, -1, 1, 3], y: [-3, -1, 1, 3]}
    burn_in: 300
estimators:
  mean: {name: mean, column: x}
truth: {mean: 0}
grid:
  model.sampler.parameters.rho: [0.5, 0.99]
