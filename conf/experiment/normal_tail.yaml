# @package _global_
description: P(Z > 3) under proposals centred at 0, 3 and 4, and the value at risk
replicates: 1000
integral:
  function: z > 3
  variables: {z: normal}
  draws: 10000
  exact: normal_cdf(-3)
integrators:
  at_0: crude
  at_3: {name: importance, proposal: {z: normal(3)}}
  at_4: {name: importance, proposal: {z: normal(4)}}
  adaptive: cross_entropy
  risk_at_0: {name: value_at_risk, loss: z, probability: 0.005}
  risk_at_3: {name: value_at_risk, loss: z, probability: 0.005, proposal: {z: normal(3)}}
truth: {value_at_risk: normal_quantile(0.995)}
