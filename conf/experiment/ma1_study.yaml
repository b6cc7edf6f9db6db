# @package _global_
description: Four estimators of an MA(1) on simulated series, with their coverage
replicates: 300
model: {name: arma, n: 500, ma: [0.3]}
estimators:
  likelihood: ma1_likelihood
  moments: ma1_closed_form
  simulated:
    name: simulated_moments
    model: {name: arma, ma: [0]}
    parameters: {ma1: {start: 0, low: -1, high: 1}, sigma2: {start: 1, low: 0}}
    moments: [variance, autocovariance(1)]
  indirect:
    name: indirect_inference
    model: {name: arma, ma: [0]}
    parameters: {ma1: {start: 0, low: -1, high: 1}, sigma2: {start: 1, low: 0}}
    auxiliary: autoregression(3)
    terms: [ar1, ar2, ar3, sigma2]
