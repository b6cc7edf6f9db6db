# @package _global_
# The exact answer for Student's test is 127.5 in all, so 64 in each arm.
description: The sample size that gives 80% power for half a standard deviation, with and without a covariate
replicates: 10000
model:
  name: chain
  parameters: {effect: 0.5}
  variables:
    arm: i % 2
    baseline: normal(0, 1)
    y: effect * arm + 0.6 * baseline + normal(0, 0.8)
estimators:
  student: t_test(y, arm, test=student)
  adjusted: ols(y, [arm, baseline])
truth: {arm: effect}
solve:
  vary: model.n
  between: [20, 600]
  step: 2
  term: arm
  measure: rejection_rate
  target: 0.8
