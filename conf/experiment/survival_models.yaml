# @package _global_
# The worked example of Morris, White and Crowther (2019). The hazard is
# 0.1 * gamma * t^(gamma - 1) * exp(theta * arm), and follow-up ends at 5.
description: Exponential, Weibull and Cox fits of a hazard ratio, with a constant and a rising hazard
replicates: 1600
model:
  name: chain
  n: 300
  parameters: {theta: -0.5, gamma: 1.5}
  variables:
    arm: bernoulli(0.5)
    t: weibull(gamma, rate=0.1 * exp(theta * arm))
    time: min(t, 5)
    event: t < 5
  latent: [t]
estimators:
  exponential: weibull(time, event, [arm], shape=1)
  weibull: weibull(time, event, [arm])
  cox: cox(time, event, [arm])
truth: {arm: theta}
grid:
  model.parameters.gamma: [1, 1.5]
focus: {measures: [bias, empirical_se, coverage]}
