# @package _global_
description: The mean wage among those who work, as ability comes to decide who does
replicates: 5000
model:
  name: chain
  n: 200
  parameters: {mean: 10, strength: 0}
  variables:
    ability: normal(0, 1)
    wage: normal(mean + 2 * ability, 1)
  latent: [ability]
  select: normal_cdf(strength * ability)
estimators: [mean]
grid:
  model.parameters.strength: [0, 0.1, 0.25, 0.5, 1]
