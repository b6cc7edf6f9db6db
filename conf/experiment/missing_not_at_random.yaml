# @package _global_
description: Complete-case regression, as missingness comes to depend on the outcome
replicates: 5000
model:
  name: chain
  n: 200
  parameters: {intercept: 0, slope: 1, dependence: 0}
  variables:
    x: normal(0, 1)
    y: normal(intercept + slope * x, 1)
  blank:
    y: expit(-1 + dependence * y)
truth: {x: slope}
checkers:
  complete_cases:
    name: sensitivity
    estimator: ols
    factor: model.parameters.dependence
    terms: [x]
    bias: 0.05
    coverage: 0.9
grid:
  model.parameters.dependence: [0, 0.25, 0.5, 0.75, 1, 1.5, 2]
