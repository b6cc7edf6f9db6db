# @package _global_
description: Coverage of least-squares intervals under t errors and a skewed regressor
replicates: 20000
model:
  name: regression
  coefficients: {intercept: 1, x: 2}
  covariates: {x: exponential}
  error: {name: t}
estimators:
  classical: ols
  robust: {name: ols, errors: robust}
grid:
  model.n: [10, 30, 100]
  model.error.df: [2, 5, 30]
