# @package _global_
description: A Gaussian MA(1) misses the kurtosis and volatility clustering of S&P 500 returns
data: {dataset: MASS/SP500, derive: {r: dat / 100}, columns: [r]}
fit: {name: ma1_likelihood, with_mean: true}
process: {name: arma, ma: [0]}
checkers:
  statistics:
    name: predictive
    estimator: ${fit}
    model: ${process}
    statistics:
      kurtosis: kurtosis(r)
      clustering: autocorrelation(r**2, 1)
      second_lag: autocorrelation(r, 2)
  tails: {name: envelope, estimator: "${fit}", model: "${process}", curve: qq, of: r}
  squares: {name: envelope, estimator: "${fit}", model: "${process}", curve: autocorrelation, of: r**2, points: 20}
