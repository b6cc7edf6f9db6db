defaults:
  - _self_
  - experiment: t2_mean
