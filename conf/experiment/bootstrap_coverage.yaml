# @package _global_
description: Coverage of four bootstrap intervals and the t interval for an exponential mean
replicates: 1000
model: {name: iid, sampler: exponential}
estimators:
  t: mean
  normal: {name: bootstrap, estimator: mean, resamples: 999, interval: normal}
  basic: {name: bootstrap, estimator: mean, resamples: 999, interval: basic}
  percentile: {name: bootstrap, estimator: mean, resamples: 999, interval: percentile}
  bca: {name: bootstrap, estimator: mean, resamples: 999, interval: bca}
grid:
  model.n: [10, 30, 100]
