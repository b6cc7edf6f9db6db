# @package _global_
description: An MA(1) for daily S&P 500 returns of the 1990s, fitted four ways
# For a file of prices: 'data={path: FILE, order_by: date, log_returns: {r: close}, columns: [r]}'
data: {dataset: MASS/SP500, derive: {r: dat / 100}, columns: [r]}
estimators:
  moments: ma1_closed_form
  simulated:
    name: simulated_moments
    model: {name: arma, ma: [0]}
    parameters: {ma1: {start: 0, low: -1, high: 1}, sigma2: {start: 1, low: 0}}
    moments: [variance, autocovariance(1)]
    simulations: 100
    covariance: bootstrap   # returns have heavier tails than the model
  indirect:
    name: indirect_inference
    model: {name: arma, ma: [0]}
    parameters: {ma1: {start: 0, low: -1, high: 1}, sigma2: {start: 1, low: 0}}
    auxiliary: autoregression
    terms: [ar1, sigma2]
    simulations: 100
    covariance: bootstrap
  likelihood: ma1_likelihood
