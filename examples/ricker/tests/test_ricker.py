import pytest

import simexp
from simexp.testing import assert_conforms


@pytest.mark.parametrize("name", ["ricker", "ricker_regression"])
def test_it_conforms(name):
    assert_conforms(name)


def test_synthetic_likelihood_recovers_the_growth_rate_and_the_naive_fit_does_not():
    summary = simexp.run("ricker_fit", replicates=12).summary
    bias = summary.query("measure == 'bias' and term == 'log_r'").set_index("method")
    assert abs(bias.value["synthetic"]) < 4 * bias.mcse["synthetic"] < 0.5
    assert abs(bias.value["naive"]) > 4 * bias.mcse["naive"]
