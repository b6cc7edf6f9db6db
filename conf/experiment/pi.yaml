# @package _global_
description: The area of the unit circle, and how its error falls with the draws
replicates: 200
integral:
  function: x**2 + y**2 < 1
  bounds: {x: [-1, 1], y: [-1, 1]}
  exact: pi
integrators: [crude, stratified, sobol]
grid:
  integral.draws: [256, 1024, 4096, 16384, 65536]
