# @package _global_
description: The noisy Ricker model, fitted by synthetic likelihood and naively
replicates: 10
model: {name: ricker, n: 100}
estimators:
  synthetic:
    name: synthetic_likelihood
    model: ricker
    parameters:
      log_r: {start: 3.2, low: 2.5, high: 5}
      sigma: {start: 0.5, low: 0.01, high: 1}
      phi: {start: 8, low: 4, high: 20}
    statistics:
      - mean(y)
      - y == 0
      - quantile(y, 0.95)
      - sd(y**0.3)
      - mean(y**0.3)
      - autocorrelation(y, 1)
      - autocorrelation(y, 2)
      - autocorrelation(y**0.3, 1)
      - corr(y**0.3, lag(y)**0.3 * (lag(y) < 10))
    simulations: 150
  naive: ricker_regression
