# @package _global_
# Maximum likelihood fails where the outcomes are separated, so its measures are for the rest.
description: The bias of a logit in small samples, and what Firth's penalty does about it
replicates: 10000
model:
  name: chain
  parameters: {intercept: -1, slope: 1}
  variables:
    x: normal(0, 1)
    y: bernoulli(expit(intercept + slope * x))
estimators:
  likelihood: glm(y, [x], binomial)
  firth: glm(y, [x], binomial, firth=true)
truth: {x: slope}
grid:
  model.n: [20, 30, 50, 100, 200]
focus: {measures: [bias, coverage]}
