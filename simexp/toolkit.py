"""What plugins share. With the names in `simexp` itself, it is all that a plugin may import.

Every name here is promised to later versions, and is listed in docs/plugins.md.
"""

from simexp.calling.fixed_draws import FixedDraws
from simexp.calling.simulating import simulate
from simexp.calling.varying import Varying
from simexp.fitting.fitted_model import INNER_MODEL, fitted_model, off_centre
from simexp.fitting.fitter import Fitter, point_estimates, warnings_of
from simexp.fitting.population import (
    centre_of_symmetry,
    moments_by_quantiles,
    population_trimmed_mean,
    population_values,
    unique_quantile,
)
from simexp.fitting.resampling import cluster_codes, leave_out, resample_clusters, resample_rows
from simexp.fitting.resemblance import is_deterministic, unlike_the_data
from simexp.fitting.trials import mean_test, trials
from simexp.formulas.gaps import autocorrelation
from simexp.formulas.laws import Law
from simexp.formulas.regressors import (
    INTERCEPT,
    design_matrix,
    formula_inputs,
    is_undefined,
    names_in,
    predictor,
    regressor_names,
    takes_lags,
    text_inputs,
    variable,
)
from simexp.formulas.statistics import RESIDUAL, Statistics
from simexp.formulas.variables import Variable, check_order, draw_all, require_at_run
from simexp.interfaces.chains import as_chains, chain_labels_of, equal_stretches, marked_as_chains
from simexp.interfaces.scipy_family import ScipyFamily
from simexp.numerics.bisection import first_float
from simexp.numerics.complete_cases import complete_cases, too_few
from simexp.numerics.draws import (
    open_uniforms,
    pick,
    probabilities,
    require_broadcast,
    rescaled,
    square_root,
)
from simexp.numerics.ghk import ghk, hardest_first, minimax_tilt
from simexp.numerics.intervals import (
    covers,
    own_or_normal,
    size_of_tests,
    t_critical,
    t_estimate,
    t_p_value,
)
from simexp.numerics.mcmc import MIN_DRAWS, diagnostics, ess_mean, rhat
from simexp.numerics.regression.generalised import probit
from simexp.numerics.regression.linear import least_squares
from simexp.numerics.regression.results import Fit
from simexp.numerics.row_statistics import mean_and_squares, sorted_quantile
from simexp.numerics.tails import ParetoShape, pareto_shape, tail_length
from simexp.optimisers.free_parameters import (
    Free,
    Space,
    check_free,
    inverse_information,
    true_values,
)
from simexp.optimisers.likelihood import Maximum
from simexp.optimisers.maximum_likelihood import maximise, maximise_if_smooth, sandwich, slopes_of
from simexp.optimisers.minimum_distance import Matched, Problem, Solution
from simexp.optimisers.rough_distance import Settled, Surfaces, approach
from simexp.optimisers.smoothness import along_a_line, scatter_of
from simexp.optimisers.surfaces import quadratic_terms
from simexp.optimisers.weights import Weights, cost_of_estimating, require_enough, weighting
from simexp.registry.syntax import parse_call
from simexp.subjects.integral import log_density_of
from simexp.subjects.point_designs import Design, average
from simexp.subjects.points import Points, Supply
from simexp.values.blocks import Block, rows_in
from simexp.values.charts import Illustrated
from simexp.values.datasets import find_name, rectangles
from simexp.values.field_names import field_named, level_named
from simexp.values.levels import STUDY_LEVEL, level_of
from simexp.values.outputs import CHAIN_COLUMN
from simexp.values.written import texts_of

__all__ = [
    "CHAIN_COLUMN",
    "INNER_MODEL",
    "INTERCEPT",
    "MIN_DRAWS",
    "RESIDUAL",
    "STUDY_LEVEL",
    "Block",
    "Design",
    "Fit",
    "Fitter",
    "FixedDraws",
    "Free",
    "Illustrated",
    "Law",
    "Matched",
    "Maximum",
    "ParetoShape",
    "Points",
    "Problem",
    "ScipyFamily",
    "Settled",
    "Solution",
    "Space",
    "Statistics",
    "Supply",
    "Surfaces",
    "Variable",
    "Varying",
    "Weights",
    "along_a_line",
    "approach",
    "as_chains",
    "autocorrelation",
    "average",
    "centre_of_symmetry",
    "chain_labels_of",
    "check_free",
    "check_order",
    "cluster_codes",
    "complete_cases",
    "cost_of_estimating",
    "covers",
    "design_matrix",
    "diagnostics",
    "draw_all",
    "equal_stretches",
    "ess_mean",
    "field_named",
    "find_name",
    "first_float",
    "fitted_model",
    "formula_inputs",
    "ghk",
    "hardest_first",
    "inverse_information",
    "is_deterministic",
    "is_undefined",
    "least_squares",
    "leave_out",
    "level_named",
    "level_of",
    "log_density_of",
    "marked_as_chains",
    "maximise",
    "maximise_if_smooth",
    "mean_and_squares",
    "mean_test",
    "minimax_tilt",
    "moments_by_quantiles",
    "names_in",
    "off_centre",
    "open_uniforms",
    "own_or_normal",
    "pareto_shape",
    "parse_call",
    "pick",
    "point_estimates",
    "population_trimmed_mean",
    "population_values",
    "predictor",
    "probabilities",
    "probit",
    "quadratic_terms",
    "rectangles",
    "regressor_names",
    "require_at_run",
    "require_broadcast",
    "require_enough",
    "resample_clusters",
    "resample_rows",
    "rescaled",
    "rhat",
    "rows_in",
    "sandwich",
    "scatter_of",
    "simulate",
    "size_of_tests",
    "slopes_of",
    "sorted_quantile",
    "square_root",
    "t_critical",
    "t_estimate",
    "t_p_value",
    "tail_length",
    "takes_lags",
    "text_inputs",
    "texts_of",
    "too_few",
    "trials",
    "true_values",
    "unique_quantile",
    "unlike_the_data",
    "variable",
    "warnings_of",
    "weighting",
]
