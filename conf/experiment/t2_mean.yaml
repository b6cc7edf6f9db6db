# @package _global_
description: The sampling distribution of the mean of 100 draws from t(2)
replicates: 100000
model:
  name: iid
  n: 100
  sampler: {name: t, df: 2}
estimators:
  mean: mean
