# @package _global_
description: Two-stage least squares drifts toward least squares as its instruments weaken
replicates: 5000
model:
  name: chain
  n: 200
  parameters: {effect: 1, strength: 10}   # the first stage's F is about strength + 1
  variables:
    z: normal(0, 1, size=4)
    v: normal(0, 1)
    x: sqrt(strength / n) * (z[0] + z[1] + z[2] + z[3]) + v
    y: effect * x + 0.8 * v + normal(0, 0.6)
  latent: [v]
estimators:
  iv: iv(y, [x], instruments=[z0, z1, z2, z3])
  ols: ols(y, [x])
truth: {x: effect}
grid:
  model.parameters.strength: [0.5, 1, 2, 5, 10, 30]
focus: {measures: [bias, coverage]}
