# @package _global_
description: The noisy Ricker model, fitted by synthetic likelihood and naively
replicates: 20
model: ricker
estimators:
  synthetic:
    name: synthetic_likelihood
    model: ricker
    parameters:
      log_r: {start: 3.2, low: 2, high: 6}
      sigma: {start: 0.5, low: 0.01, high: 2}
      phi: {start: 8, low: 1, high: 40}
    statistics:
      - mean(y)
      - y == 0
      - sd(y**0.3)
      - mean(y**0.3)
      - autocorrelation(y, 1)
      - autocorrelation(y, 2)
      - autocorrelation(y**0.3, 1)
      - corr(y**0.3, lag(y)**0.3 * (lag(y) < 10))
    simulations: 300
    smooth: false   # chaos and counts make the likelihood jagged
  naive: ricker_regression
