# @package _global_
description: Does a normal regression of waiting on duration describe Old Faithful?
data: {dataset: MASS/geyser}
fit: {name: ols, response: waiting, regressors: [duration]}
line: {name: regression, response: waiting, coefficients: {intercept: 0, duration: 0}}
checkers:
  statistics:
    name: predictive
    estimator: ${fit}
    model: ${line}
    statistics:
      heteroskedasticity: heteroskedasticity(residual, duration)
      bimodality: bimodality(waiting)
      control: sd(waiting)      # the fit matches this, so it must pass
    alternative: greater
    simulations: 10000
  density: {name: envelope, estimator: "${fit}", model: "${line}", curve: density, of: waiting}
  spread: {name: envelope, estimator: "${fit}", model: "${line}", curve: spread, against: duration}
