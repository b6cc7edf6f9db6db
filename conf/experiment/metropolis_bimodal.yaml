# @package _global_
description: Metropolis on two modes, where small steps get stuck and the diagnostics say so
replicates: 100
model:
  name: iid
  n: 20000
  sampler:
    name: metropolis
    log_density: logaddexp(log(0.3) - (x + 4)**2 / 2, log(0.7) - (x - 4)**2 / 2)
    start: {x: [-4, 4, -4, 4]}
    burn_in: 500
    tune: false
estimators: [mean]
truth: {mean: 1.6}
grid:
  model.sampler.step: [0.3, 8]
