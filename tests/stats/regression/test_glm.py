"""A generalised linear model's residuals, against fits that have a closed form."""

import numpy as np
import pandas as pd
import pytest
from support import run


def test_poisson_residuals_are_counts_less_exposure_times_the_rate():
    """With one factor, each level's fitted rate is its total count over its total exposure."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": np.repeat(["a", "b"], 10), "exposure": rng.uniform(1, 20, 20)})
    frame["y"] = rng.poisson(frame.exposure * np.where(frame.arm == "a", 1, 3))
    others = frame.groupby("arm")[["y", "exposure"]].transform("sum") - frame[["y", "exposure"]]
    left_out = frame.y - frame.exposure * others.y / others.exposure

    glm = "glm(y, [arm], poisson, offset=log(exposure))"
    leave_one_out = {"name": "cross_validation", "estimator": glm, "folds": 20}
    (loss,) = run(data=frame, estimators=[leave_one_out]).results.estimate
    assert loss == pytest.approx((left_out**2).mean())
