# @package _global_
description: The mean, the median and a trimmed mean under t(2), as the sample grows
replicates: 20000
model:
  name: iid
  sampler: {name: t, df: 2}
estimators:
  mean: mean
  median: median
  trimmed: {name: trimmed_mean, fraction: 0.1}
grid:
  model.n: [10, 30, 100, 300, 1000]
