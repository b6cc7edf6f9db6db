# @package _global_
description: The marginal likelihood of 62 successes in 100 trials under a Beta(2, 2) prior
replicates: 500
integral:
  parameters: {n: 100, k: 62, a: 2, b: 2}
  variables: {p: "beta(a, b)"}
  log_function: lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1) + k * log(p) + (n - k) * log1p(-p)
  draws: 4096
  exact: >-
    exp(lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1) + lgamma(a + b) - lgamma(a) - lgamma(b)
        + lgamma(a + k) + lgamma(b + n - k) - lgamma(a + b + n))
integrators:
  prior: crude
  laplace: {name: importance, proposal: {p: "t(5, k / n, sqrt(k * (n - k) / n**3))"}}
