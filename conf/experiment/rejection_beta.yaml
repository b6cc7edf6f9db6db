# @package _global_
description: Beta(5, 10) by rejection under a uniform, with the bound 3.3
replicates: 2000
model:
  name: iid
  n: 1000
  sampler:
    name: rejection
    density: 10010 * x**4 * (1 - x)**9
    proposal: uniform
    bound: 3.3
estimators: [mean, variance]
truth: {mean: 1/3, variance: 1/72, acceptance: 1/3.3}
