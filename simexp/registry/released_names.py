"""The built-ins of the first release. The list never grows: a later one gives way to a user's."""

_NAMES = {
    "generator": "arnold kiss lcg minstd mt19937 mt64 pcg64 philox randu rotation sfc64",
    "sampler": (
        "bernoulli beta binomial box_muller categorical cauchy chi2 exponential gamma gibbs "
        "inverse_transform laplace location_scale lognormal metropolis metropolis_hastings "
        "mixture multinomial multivariate_normal normal normal_from_exponentials pareto poisson "
        "rational_normal rejection resample scipy t transform truncated uniform"
    ),
    "model": "arma chain iid panel_probit probit regression",
    "integrator": (
        "antithetic control_variate cross_entropy crude ghk halton importance latin_hypercube "
        "quadrature sobol stratified value_at_risk"
    ),
    "estimator": (
        "autoregression bootstrap chain_diagnostics cross_validation indirect_inference "
        "ma1_closed_form ma1_likelihood mean median method_of_moments ols panel_probit probit "
        "quantile simulated_density simulated_likelihood simulated_moments statistics "
        "synthetic_likelihood trimmed_mean variance"
    ),
    "checker": (
        "break_model chi2_test envelope ks_test ljung_box overidentification parameter_recovery "
        "predictive runs_test sensitivity"
    ),
}
RELEASED = {kind: frozenset(names.split()) for kind, names in _NAMES.items()}
