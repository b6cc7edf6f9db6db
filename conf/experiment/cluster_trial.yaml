# @package _global_
description: Intervals for the effect in a cluster-randomised trial with unequal schools
replicates: 5000
model:
  name: chain
  parameters: {effect: 0.3}
  groups:
    school:
      count: 20
      size: 2 + negative_binomial(mean=13, shape=3)
      variables: {arm: assign(0.5), u: "normal(0, 0.45)"}
  variables: {y: "effect * arm + u + normal(0, 0.9)"}
  latent: [u]
estimators:
  reml: mixed(y, [arm], group=school)
  cr2: ols(y, [arm], cluster=school, errors=cr2)
  cr1: ols(y, [arm], cluster=school, errors=cr1)
  unclustered: ols(y, [arm])
truth: {arm: effect}
grid:
  model.groups.school.count: [6, 10, 20, 40]
focus: {measures: [coverage, ci_width]}
