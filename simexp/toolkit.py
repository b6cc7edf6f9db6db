"""What plugins share. With the names in `simexp` itself, it is all that a plugin may import.

Every name here is promised to later versions, and is listed in docs/reference/plugins.md.
"""

from simexp.base.charts import Illustrated
from simexp.base.column_texts import texts_of
from simexp.base.datasets import Block, find_name, rectangles, rows_in
from simexp.base.levels import STUDY_LEVEL, level_of
from simexp.base.notation import parse_call
from simexp.base.outputs import CHAIN_COLUMN
from simexp.base.sampler import chain_labels_of
from simexp.base.terms import field_named, level_named
from simexp.expressions.functions import autocorrelation
from simexp.expressions.laws import Law
from simexp.expressions.regressors import (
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
from simexp.expressions.variables import Variable, check_order, draw_all, require_at_run
from simexp.stats.descriptive import complete_cases, mean_and_squares, sorted_quantile, too_few
from simexp.stats.draws import (
    first_float,
    open_uniforms,
    pick,
    probabilities,
    require_broadcast,
    rescaled,
    square_root,
)
from simexp.stats.integration.integral import log_density_of
from simexp.stats.integration.points import Design, Points, Supply, average
from simexp.stats.intervals import (
    covers,
    own_or_normal,
    size_of_tests,
    t_critical,
    t_estimate,
    t_p_value,
)
from simexp.stats.mcmc import (
    MIN_DRAWS,
    as_chains,
    diagnostics,
    equal_stretches,
    ess_mean,
    marked_as_chains,
    rhat,
)
from simexp.stats.regression.glm import probit
from simexp.stats.regression.least_squares import least_squares
from simexp.stats.regression.results import Fit
from simexp.stats.samplers import ScipyFamily
from simexp.stats.simulation.fitted_model import INNER_MODEL, fitted_model, off_centre
from simexp.stats.simulation.fitter import Fitter, mean_test, point_estimates, trials, warnings_of
from simexp.stats.simulation.free_parameters import (
    Free,
    Space,
    check_free,
    inverse_information,
    true_values,
)
from simexp.stats.simulation.ghk import ghk, hardest_first, minimax_tilt
from simexp.stats.simulation.likelihood import (
    Maximum,
    maximise,
    maximise_if_smooth,
    sandwich,
    slopes_of,
)
from simexp.stats.simulation.minimum_distance import (
    Matched,
    Problem,
    Solution,
    Weights,
    cost_of_estimating,
    require_enough,
    weighting,
)
from simexp.stats.simulation.resampling import (
    cluster_codes,
    leave_out,
    resample_clusters,
    resample_rows,
)
from simexp.stats.simulation.resemblance import is_deterministic, unlike_the_data
from simexp.stats.simulation.rough_distance import Settled, Surfaces, approach
from simexp.stats.simulation.simulating import FixedDraws, simulate
from simexp.stats.simulation.statistics import RESIDUAL, Statistics
from simexp.stats.simulation.surfaces import along_a_line, quadratic_terms, scatter_of
from simexp.stats.simulation.varying import Varying
from simexp.stats.tails import ParetoShape, pareto_shape, tail_length
from simexp.stats.truths import (
    centre_of_symmetry,
    moments_by_quantiles,
    population_trimmed_mean,
    population_values,
    unique_quantile,
)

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
