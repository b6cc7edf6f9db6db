# @package _global_
description: The bias of simulated likelihood in a probit falls as the draws grow
replicates: 200
model: {name: probit, n: 500, coefficients: {intercept: 0.3, x: 1}}
estimators:
  exact: probit
  smooth: {name: simulated_likelihood, draws: "${draws}"}
  frequency: {name: simulated_likelihood, draws: "${draws}", simulator: frequency}
draws: 100
grid:
  draws: [5, 10, 30, 100]
