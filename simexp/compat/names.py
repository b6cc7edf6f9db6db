"""The names in the first release. The lists never grow: a later name gives way to a user's."""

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
        "ma1_closed_form ma1_likelihood mean median moments ols panel_probit probit "
        "quantile simulated_density simulated_likelihood simulated_moments statistics "
        "synthetic_likelihood trimmed_mean variance"
    ),
    "checker": (
        "break_model chi2_test envelope ks_test ljung_box overidentification parameter_recovery "
        "predictive runs_test sensitivity"
    ),
}
RELEASED = {kind: frozenset(names.split()) for kind, names in _NAMES.items()}

_EXPERIMENTS = (
    "bootstrap_coverage break_t_interval generator_tests geyser_check gibbs_normal ma1_check "
    "ma1_fit ma1_moments ma1_study marginal_likelihood metropolis_bimodal missing_not_at_random "
    "normal_tail orthant panel_probit pi probit_simulated regression_t_errors rejection_beta "
    "selection_bias t2_location t2_mean tilted_expectation truncated_moments variance_reduction"
)
RELEASED_EXPERIMENTS = set(_EXPERIMENTS.split())
