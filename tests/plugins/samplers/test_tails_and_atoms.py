import numpy as np
import pytest
from scipy import special, stats

import simexp
from simexp.base.convert import convert

SIZE = 4000


def draw(text):
    return convert(simexp.Sampler, text).sample(np.random.default_rng(1), (SIZE,))


@pytest.mark.parametrize(
    ("text", "law", "values"),
    [
        ("binomial(100, 0.5)", stats.binom(100, 0.5), range(90, 101)),
        ("binomial(100, 0.5)", stats.binom(100, 0.5), range(6)),
        ("poisson(2)", stats.poisson(2), range(22, 200)),
        ("poisson(2)", stats.poisson(2), range(150, 300)),
        ("poisson(500)", stats.poisson(500), range(100)),
        ("scipy(nbinom, {n: 3, p: 0.5})", stats.nbinom(3, 0.5), range(120, 400)),
    ],
)
def test_a_far_discrete_tail_has_its_exact_law(text, law, values):
    x, k = draw(f"truncated({text}, {values[0]}, {values[-1]})"), np.array(values)
    mass = special.softmax(law.logpmf(k))
    sd = np.sqrt(mass @ k**2 - (mass @ k) ** 2)
    assert np.isin(x, k).all()
    assert abs(x.mean() - mass @ k) < 4 * sd / np.sqrt(SIZE)


@pytest.mark.parametrize("wrapper", ["{}", "location_scale({}, 0, 1)"])
def test_an_atom_at_the_lower_end_is_kept(wrapper):
    inner = wrapper.format("mixture([bernoulli(0), exponential], [0.4, 0.6])")
    exact = 0.4 / (0.4 + 0.6 * stats.expon.cdf(5))
    share = (draw(f"truncated({inner}, 0, 5)") == 0).mean()
    assert abs(share - exact) < 4 * np.sqrt(exact * (1 - exact) / SIZE)


def test_a_transform_outside_its_domain_is_an_error():
    with pytest.raises(ValueError, match="not defined at x = -"):
        draw("transform(normal, log(x))")


def test_inverse_transform_does_not_lose_a_distant_mode():
    with pytest.raises(simexp.SimexpError, match="use a mixture"):
        draw("inverse_transform(density=normal_density(x) + normal_density(x - 1e5))")


def test_rejection_refuses_a_mode_that_its_proposal_never_reaches():
    with pytest.raises(simexp.SimexpError, match=r"near x = 2\d"):
        draw("rejection(exp(-x**2 / 2) + exp(-(x - 25)**2 / 2), normal(0, 2))")
