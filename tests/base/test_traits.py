"""A third party's method states its traits, and a wrapper takes on those of its estimator."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quietly, share_error

import simexp
from simexp import Traits
from simexp.base.convert import convert
from simexp.plugins.checkers.sensitivity import Sensitivity
from simexp.plugins.estimators.bootstrap import Bootstrap
from simexp.plugins.estimators.ols import Ols
from simexp.testing import assert_conforms
from simexp.toolkit import STUDY_LEVEL, Fitter

pytestmark = pytest.mark.filterwarnings("ignore::simexp.SimexpWarning")


def stating(**stated):
    @dataclass(frozen=True)
    class Average(simexp.Estimator):
        @property
        def traits(self):
            return super().traits.replace(**stated)

        def estimate_block(self, data, keep=None):
            x = data["x"]
            mean = x.mean(axis=1, where=True if keep is None else keep)
            return {
                "mean": simexp.Estimate(mean, conf_low=mean - 0.4, conf_high=mean + 0.4),
                "masked": np.full(len(x), keep is not None),
            }

    return Average()


@dataclass(frozen=True)
class Same(simexp.Wrapper):
    def estimate(self, data, rng):
        return Fitter(self.estimator, data).one(data, rng)


def run(estimator, model="iid(20, normal)", **more):
    subject = {} if "data" in more else {"model": model, "replicates": 5}
    return simexp.run(estimators={"m": estimator}, seed=1, workers=1, **subject, **more)


def warnings_of(estimator, **study):
    return " ".join(run(estimator, **study).results["warning"].dropna())


def recorded(estimator, key, **study):
    return run(estimator, **study)._state.rows.cells[0].methods["m"][key]


@pytest.mark.parametrize(
    ("estimator", "level"),
    [
        (stating(), None),
        (stating(level=0.8), 0.8),
        (stating(level=STUDY_LEVEL), 0.9),
        (Same(stating(level=0.8)), 0.8),
        (Same(stating()), None),
        (Same("mean"), 0.9),
        (Bootstrap(stating(level=0.8), 20), 0.8),
        (Bootstrap(stating(level=0.8), 20, level=0.7), 0.7),
        (Bootstrap(stating(), 20), 0.9),
    ],
)
def test_the_level_that_coverage_is_judged_by(estimator, level):
    assert recorded(estimator, "level", level=0.9) == level


def test_the_null_hypothesis_reaches_the_summary_and_the_bootstrap():
    tested = stating(null_values={"mean": 5}, alternative="less")
    assert recorded(Same(tested), "nulls") == {"*": [0, "less"], "mean": [5, "less"]}
    assert (run(Bootstrap(tested, 50)).results.query("term == 'mean'")["p_value"] < 1e-9).all()


@pytest.mark.parametrize(
    ("estimator", "is_warned"),
    [
        (stating(), False),
        (stating(assumes_independence=True), True),
        (stating(assumes_independence=True, serial=True), False),
        (Same(stating(assumes_independence=True)), True),
        (Same("mean"), False),
        (Bootstrap("mean", 20), True),
    ],
)
def test_the_warning_about_dependent_draws(estimator, is_warned):
    draws = pd.DataFrame({"x": np.sin(np.arange(400.0)), "mcmc_chain": np.arange(400) // 200})
    assert ("takes them as independent" in warnings_of(estimator, data=draws)) == is_warned


def test_the_bootstrap_sees_groups_and_diagnostics_through_a_wrapper():
    inner = stating(groups=("school",), is_diagnostic=lambda term: term == "masked")
    results = run(Bootstrap(Same(inner), 20)).results
    assert set(results["term"]) == {"mean"}
    assert results["warning"].str.contains("cluster=school").all()


@simexp.block
def ragged(rng, size):
    x = rng.normal(size=(size, 30))
    return simexp.Simulated({"x": x}, keep=x > -1)


def test_unequal_sizes_are_fitted_at_once():
    at_once, by_size = (
        run(stating(unequal_sizes=stated), ragged).results.groupby("term")["estimate"].mean()
        for stated in (True, False)
    )
    assert (at_once["masked"], by_size["masked"]) == (1, 0)
    assert at_once["mean"] == pytest.approx(by_size["mean"])


def test_the_kit_finds_a_mask_that_is_ignored():
    @dataclass(frozen=True)
    class Careless(simexp.Estimator):
        traits = Traits(unequal_sizes=True)

        def estimate_block(self, data, keep=None):
            return data["x"].mean(axis=1)

    with pytest.raises(AssertionError, match="only the units in `keep`"):
        assert_conforms(Careless)


@pytest.mark.parametrize(
    "wrap",
    [
        Same,
        Bootstrap,
        lambda inner: convert(simexp.Estimator, {"name": "adjust", "estimator": inner}),
        lambda inner: Sensitivity(inner, "model.n", bias=1),
    ],
)
def test_a_trait_added_later_passes_through_every_wrapper(wrap):
    @dataclass(frozen=True, kw_only=True)
    class Later(Traits):
        robust: bool = False

    class Inner(simexp.Estimator):
        traits = Later(robust=True)

        def estimate(self, data):
            return 0.0

    assert wrap(Same(Inner())).traits.robust


def test_a_checkers_class_is_refused_as_an_estimator():
    with pytest.raises(simexp.ConfigError, match="subclass of simexp.Estimator"):
        run(Sensitivity)


@pytest.mark.parametrize("stated", [{"level": 95}, {"groups": "school"}])
def test_a_trait_that_cannot_be_is_refused(stated):
    with pytest.raises(simexp.ConfigError, match=f"traits.{next(iter(stated))}"):
        run(stating(**stated))


class Heights:
    traits = ("height",)


def with_own_traits(base):
    """Each way in which a plugin may have used the name for something else."""

    @dataclass(frozen=True, kw_only=True)
    class Required(base):
        traits: tuple[str, ...]

    @dataclass(frozen=True)
    class Default(base):
        traits: tuple[str, ...] = simexp.param("Phenotypes.", default=("height",))

    @dataclass(frozen=True)
    class Factory(base):
        traits: tuple[str, ...] = field(default_factory=lambda: ("height",))

    class Property(base):
        traits = property(lambda self: ("height",))

    class Assigned(base):
        def validate(self):
            super().validate()
            object.__setattr__(self, "traits", ("height",))

    class Before(Heights, base): ...

    class After(base, Heights): ...

    assert dataclasses.fields(Required)[-1].default is dataclasses.MISSING
    others = (Default, Factory, Property, Assigned, Before, After)
    return [{"name": Required, "traits": ["height"]}, *({"name": cls} for cls in others)]


@pytest.mark.parametrize(
    ("base", "given"),
    [(Ols, {"level": 0.8}), (Bootstrap, {"estimator": "ols(level=0.8)", "resamples": 20})],
)
def test_a_plugin_keeps_its_own_use_of_the_name(base, given):
    model = "regression(30, {x: 1})"
    expected = run(base(**given), model).results["estimate"]
    for written in with_own_traits(base):
        plugin = convert(simexp.Estimator, written | given)
        assert plugin.traits == ("height",)
        assert Traits.of(plugin).level == Same(plugin).traits.level == 0.8
        assert run(plugin, model).results["estimate"].equals(expected)


@pytest.mark.parametrize("side", ["two_sided", "greater", "less"])
def test_a_term_with_no_p_value_is_tested_against_the_stated_null(side):
    def fit(data, hypothesis=5.0, alternative=side):
        return simexp.Estimate(data["x"].mean(), std_error=0.5)

    estimators = {"plain": fit, "adjusted": {"name": "adjust", "estimator": fit}}
    result = quietly(
        simexp.run, model="iid(4, normal(5))", workers=1, estimators=estimators, replicates=2000
    )
    rates = result.summary.query("measure == 'rejection_rate'")["value"]
    assert rates.nunique() == 1
    assert abs(rates.iloc[0] - 0.05) < share_error(0.05, 2000)


@pytest.mark.parametrize("side", ["two_sided", "greater", "less"])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_the_t_test_that_a_df_asks_for_is_of_the_stated_null(side, in_blocks):
    def fit(data, hypothesis=5.0, alternative=side):
        x = data["x"]
        return simexp.Estimate(x.mean(-1), stats.sem(x, axis=-1), df=3)

    x = [4.0, 5.5, 7.0, 6.5]
    method = simexp.block(fit) if in_blocks else fit
    found = simexp.run(data={"frame": {"x": x}}, estimators=[method], workers=1).results
    exact = stats.ttest_1samp(x, 5, alternative=side.replace("_", "-")).pvalue
    assert found.p_value[0] == pytest.approx(exact, rel=1e-12)


def test_coverage_is_judged_against_each_methods_own_level():
    methods = {"usual": "mean", "short": "mean(level=0.8)"}
    text = " ".join(repr(simexp.run(model="iid(9)", estimators=methods, workers=1)).split())
    assert "For usual, it differs from 0.95 by no more" in text
    assert "For short, it differs from 0.8 by no more" in text


def test_a_test_of_zero_is_not_called_the_size_of_a_stated_null():
    def fit(data, hypothesis=5.0):
        return simexp.Estimate(mean := data["x"].mean(), 0.5, mean - 1, mean + 1, p_value=0.0)

    result = quietly(
        simexp.run,
        model="iid(4, normal(5))",
        workers=1,
        estimators=[fit],
        replicates=200,
        truth={"*": 5},
    )
    assert "size" not in repr(result)


@pytest.mark.parametrize(
    "trait", [{"alternative": "larger"}, {"null_values": 5}, {"is_diagnostic": ["a"]}], ids=str
)
def test_a_trait_of_the_wrong_form_is_refused(trait):
    with pytest.raises(simexp.ConfigError, match=f"traits.{next(iter(trait))}"):
        simexp.Traits(**trait)
