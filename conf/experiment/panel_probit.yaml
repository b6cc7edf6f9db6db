# @package _global_
description: Wheeze in Ohio children over four years, with AR(1) errors or a random effect
data: {dataset: geepack/ohio}
estimators:
  ar1:
    name: panel_probit
    response: resp
    regressors: [age, smoke, age * smoke]
    time: age
    errors: ar1
    draws: 512
  random_effect:
    name: panel_probit
    response: resp
    regressors: [age, smoke, age * smoke]
    time: age
    draws: 512
