# @package _global_
description: Simulated against exact moments of an MA(1), as its coefficient varies
replicates: 1000
model: {name: arma, n: 1000}
estimators:
  moments:
    name: statistics
    statistics: {variance: x**2, autocovariance: x * lag(x)}
truth: {variance: "sigma2 * (1 + ma[0]**2)", autocovariance: "sigma2 * ma[0]"}
grid:
  model.ma: [-0.9, -0.75, -0.6, -0.45, -0.3, -0.15, 0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9]
