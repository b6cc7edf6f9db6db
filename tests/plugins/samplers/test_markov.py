import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import agrees, measure, run

import simexp
from simexp.base.convert import convert
from simexp.stats.mcmc import ess_bulk, ess_mean, ess_tail, rhat

# From R's posterior 1.4.0: R-hat, bulk ESS, tail ESS, and the ESS of the mean.
POSTERIOR = {
    "mixed": [1.00011189733, 1108.54234183, 1890.67449993, 1106.57995762],
    "shifted": [1.09481119158, 31.1499541074, 202.030451462, 30.8336144851],
    "heavy": [1.00485528659, 1171.24799162, 2236.49351107, 3919.34820527],
    "scaled": [1.13485830448, 1241.49660897, 38.7585210023, 1207.3172183],
}


def test_diagnostics_agree_with_the_posterior_package(reference_data):
    frame = pd.read_csv(reference_data / "chains.csv")
    x = np.stack([frame[case].to_numpy().reshape(4, -1) for case in POSTERIOR])
    found = [f(x) for f in (rhat, ess_bulk, ess_tail, ess_mean)]
    np.testing.assert_allclose(np.transpose(found), list(POSTERIOR.values()), rtol=1e-8)


def test_ess_of_an_autoregression_is_its_theory():
    model = convert(simexp.Model, "arma(1000, [0.5])")
    x = model.simulate_block(np.random.default_rng(0), 400)["x"].reshape(100, 4, 1000)
    assert ess_bulk(x).mean() == pytest.approx(4000 / 3, rel=0.04)


def last_draws(spec):
    """The ends of many chains, which are independent."""
    sampler = convert(simexp.Sampler, {"chains": 1, "burn_in": 300, **spec})
    return sampler.run(np.random.default_rng(1), 5000, 1)[0][:, :, 0, 0]


GAMMA = {"log_density": "2 * log(x) - x", "start": 1}


@pytest.mark.parametrize(
    "spec",
    [
        {"name": "metropolis", "step": 0.01, **GAMMA},
        {"name": "metropolis_hastings", "proposal": "lognormal(log(x), 0.8)", **GAMMA},
        {"name": "metropolis_hastings", "proposal": "exponential(0.3)", **GAMMA},
        {"name": "metropolis_hastings", "proposal": "normal(x, sqrt(x))", **GAMMA},
        {"name": "gibbs", **GAMMA, "start": {"x": 1}},
    ],
    ids=str,
)
def test_chains_reach_their_target(spec):
    (x,) = last_draws(spec)
    assert stats.kstest(x, stats.gamma(3).cdf).pvalue > 1e-3
    assert stats.kstest(x, stats.gamma(2).cdf).pvalue < 1e-6  # the law without Hastings' ratio


JOINT = "-(x**2 - 1.6 * x * y + y**2) / 0.72"


@pytest.mark.parametrize(
    "spec",
    [
        {
            "name": "metropolis",
            "log_density": JOINT.replace("x", "x[0]").replace("y", "x[1]"),
            "start": [0, 0],
        },
        {"name": "metropolis", "log_density": JOINT, "start": {"x": 3, "y": 0}},
        {
            "name": "gibbs",
            "conditionals": {"x": "normal(0.8 * y, 0.6)", "y": "0.8 * x + normal(0, 0.6)"},
            "start": {"x": 3, "y": 0},
        },
        {
            "name": "gibbs",
            "conditionals": {"x": "normal(0.8 * y, 0.6)"},
            "log_density": JOINT,
            "start": {"x": 3, "y": 0},
        },
    ],
    ids=["vector", "named", "gibbs", "within"],
)
def test_two_dimensions(spec):
    x, y = last_draws(spec)
    assert stats.kstest(x - y, stats.norm(0, 0.4**0.5).cdf).pvalue > 1e-3
    assert stats.kstest(x + y, stats.norm(0, 3.6**0.5).cdf).pvalue > 1e-3
    assert stats.kstest(x - y, stats.norm(0, 2**0.5).cdf).pvalue < 1e-6


def study(n=4000, replicates=200, **sampler):
    spec = {"name": "metropolis", "log_density": "-x**2 / 2", "start": 0, "burn_in": 200, **sampler}
    return run(
        model={"name": "iid", "n": n, "sampler": spec},
        estimators=["mean", "median"],
        truth={"mean": 0},
        replicates=replicates,
        out="o",
        overwrite=True,
    )


def test_the_step_is_tuned_in_the_burn_in_alone_and_the_mean_knows_its_error():
    tuned = study(step=50).summary
    assert measure(tuned, "mean", term="acceptance").value == pytest.approx(0.44, abs=0.03)
    assert agrees(measure(tuned, "coverage", method="mean"), 0.95)
    assert "ci_width" not in set(tuned.query("method == 'median'").measure)
    untuned = study(step=50, burn_in=0, replicates=16).summary
    assert agrees(measure(untuned, "mean", term="acceptance"), 2 / np.pi * np.arctan(2 / 50))


def test_stuck_chains_are_warned_of_and_traced():
    with pytest.warns(simexp.SimexpWarning) as caught:
        result = simexp.run("metropolis_bimodal", replicates=3, workers=1)
    assert any("have not mixed" in str(warning.message) for warning in caught)
    warned = result.results.query("term == 'rhat'").groupby("model.sampler.step").warning.count()
    assert warned.to_dict() == {0.3: 3, 8: 0}
    assert len(simexp.plots.charts(result).axes[0].lines) == 4


def test_draws_are_saved_with_their_chains(cli):
    result = study(replicates=2, thin=2)
    assert (
        cli("replay", "o", "--replicate", 1, "--method", "mean", "--save", "draws.parquet").code
        == 0
    )
    saved = pd.read_parquet("draws.parquet")
    again = run(
        model=lambda rng: saved, estimators=["mean", "chain_diagnostics"], replicates=1
    ).results
    stored = result.results.query("replicate == 1").set_index("term").estimate
    np.testing.assert_allclose(again.estimate, stored[again.term])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"log_density": "log(x)", "start": -1}, "start = -1.0: is outside the support"),
        ({"start": [0, 0]}, "log_density: must give a number for each chain"),
        ({"start": {"x": [1, 2]}}, "one for each of 4 chains"),
        ({"chains": 7}, "multiple of the 7 chains"),
    ],
)
def test_bad_input(keys, words):
    with pytest.raises(simexp.SimexpError, match=words):
        study(**keys)
