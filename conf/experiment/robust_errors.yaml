# @package _global_
# The design of Angrist and Pischke's Table 8.1.1: 3 of 30 are treated, and there is no effect.
description: How often tests with classical and robust errors reject a true null in a small sample
replicates: 25000
model:
  name: chain
  n: 30
  parameters: {control_sd: 0.5}
  variables:
    treated: i < 3
    y: normal(0, where(treated, 1, control_sd))
estimators:
  classical: ols(y, [treated])
  hc0: ols(y, [treated], errors=hc0)
  hc1: ols(y, [treated], errors=hc1)
  hc2: ols(y, [treated], errors=hc2)
  hc3: ols(y, [treated], errors=hc3)
  welch: t_test(y, treated)
truth: {treated: 0}
grid:
  model.parameters.control_sd: [0.5, 0.85, 1]
focus: {measures: [rejection_rate]}
