# @package _global_
description: A battery of tests that pcg64 passes, and randu, rotation and arnold fail
replicates: 200
model: {name: iid, n: 30000, sampler: uniform}
checkers:
  ks: ks_test
  chi2: {name: chi2_test, bins: 100}
  autocorrelation: {name: ljung_box, lags: 10}
  runs: runs_test
  pairs: {name: chi2_test, bins: 30, dimension: 2}
  triples: {name: chi2_test, bins: 12, dimension: 3}
grid:
  generator: [pcg64, randu, rotation, arnold]
