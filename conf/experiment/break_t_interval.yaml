# @package _global_
description: The skewness and sample size at which the t interval covers worst
replicates: 1
model:
  name: chain
  n: 20
  parameters: {skewness: 1}
  variables:
    x: gamma(4 / skewness**2, rate=1)
checkers:
  search:
    name: break_model
    parameters: {skewness: [0.1, 4], n: [5, 100]}
    estimator: mean
    measure: coverage
    alternative: less
    simulations: 4000
    confirmations: 100000
