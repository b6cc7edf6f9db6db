# @package _global_
description: Five ways to integrate (e^x - 1) / (e - 1) on the same budget
replicates: 1000
integral:
  function: (exp(x) - 1) / (e - 1)
  variables: {x: "uniform(0, 1)"}
  draws: 4096
  exact: (e - 2) / (e - 1)
integrators:
  crude: crude
  tilted: {name: importance, proposal: {x: "beta(2, 1)"}}
  control: {name: control_variate, control: x, mean: 0.5, coefficient: 1}
  pairs: antithetic
  sobol: sobol
