# @package _global_
description: P(Y >= 0) for normals with correlation 1/2, in 5, 10 and 20 dimensions
replicates: 200
integral:
  covariance: {structure: exchangeable, size: 5, rho: 0.5}
  lower: 0
  draws: 4096
integrators:
  crude: crude
  ghk: ghk
  ghk_sobol: {name: ghk, points: sobol}
grid:
  zip:
    integral.covariance.size: [5, 10, 20]
    integral.exact: [1/6, 1/11, 1/21]
