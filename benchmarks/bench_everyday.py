"""The everyday fits against MCPower's compiled engine, and against R where it is installed.

Figures are of CPU time a replicate, on one worker, with the draws and the summary.
"""

import os
import shutil
import subprocess
import time
import warnings

from harness import PEERS, Cost, report, side_by_side
from mcpower import MCPower

import simexp

os.environ["RAYON_NUM_THREADS"] = "1"  # read when MCPower first runs
warnings.simplefilter("ignore")


def each(function, replicates):
    """A case whose cost is that of one replicate, after a short run to warm up."""
    function(1000)

    def case():
        began = time.process_time()
        function(replicates)
        return Cost((time.process_time() - began) / replicates)

    return case


def ours(model, estimator):
    study = {"model": model, "estimators": [estimator], "workers": 1}
    return lambda replicates: simexp.run(study, replicates=replicates).summary


def mcpower(family, n):
    is_mixed = family == "lme"
    model = MCPower("y = a + b + (1|g)" if is_mixed else "y = a + b", family=family)
    model.set_effects("a=0.2, b=0.3")
    if is_mixed:
        model.set_cluster("g", ICC=0.2, n_clusters=30)
    elif family != "ols":
        model.set_baseline_probability(0.4)

    def simulate(replicates):
        model.set_simulations(replicates)
        model.find_power(sample_size=n, verbose=False, progress_callback=False)

    return simulate


def in_r(name):
    """Seconds a replicate, as R itself times them; None if R or its package is missing."""
    if not shutil.which("Rscript"):
        return None
    done = subprocess.run(["Rscript", PEERS / "everyday.R", name], capture_output=True, text=True)
    return None if done.returncode else float(done.stdout)


def chain(variables, **more):
    return {"name": "chain", "variables": {"a": "normal", "b": "normal", **variables}, **more}


def grouped(size):
    groups = {"g": {"count": 30, "size": size, "variables": {"u": "normal(0, 0.5)"}}}
    return chain({"y": "0.2 * a + 0.3 * b + u + normal(0, 1)"}, groups=groups, latent=["u"])


def microseconds(seconds):
    return f"{seconds * 1e6:,.1f} us"


LOGIT = chain({"y": "bernoulli(expit(-0.405 + 0.2 * a + 0.3 * b))"}, n=200)
PROBIT = "probit(200, {intercept: -0.253, a: 0.2, b: 0.3})"
MIXED = "mixed(y, [a, b], group=g)"
CASES = [
    ("ols", "regression(200, {a: 0.2, b: 0.3})", "ols", 200, 200_000, 0.9),
    ("logit", LOGIT, "glm(y, [a, b], binomial)", 200, 100_000, 1.0),
    ("probit", PROBIT, "probit", 200, 50_000, 0.8),
    ("lme", grouped(10), MIXED, 300, 50_000, 1.2),
]

for family, model, estimator, n, replicates, target in CASES:
    cases = each(ours(model, estimator), replicates), each(mcpower(family, n), replicates)
    own, peer = side_by_side(*cases)
    detail = f"{microseconds(own.seconds)} against {microseconds(peer.seconds)}"
    if r := in_r(family):
        detail += f"; R takes {microseconds(r)}"
    report(
        f"{estimator}: time over MCPower's",
        own.seconds / peer.seconds,
        at_most=target,
        detail=detail,
    )

equal, unequal = side_by_side(
    each(ours(grouped(10), MIXED), 30_000), each(ours(grouped("1 + poisson(9)"), MIXED), 30_000)
)
report(
    "mixed: unequal groups' time over equal ones'",
    unequal.seconds / equal.seconds,
    at_most=3,
    detail=f"{microseconds(unequal.seconds)} against {microseconds(equal.seconds)}",
)

variables = {"x": "normal", "t": "exponential(exp(0.5 * x))", "time": "min(t, 2)", "event": "t < 2"}
times = {"name": "chain", "n": 500, "variables": variables, "latent": ["t"]}
(own,) = side_by_side(each(ours(times, "cox(time, event, [x])"), 30_000))
if r := in_r("cox"):
    detail = f"{microseconds(own.seconds)} against {microseconds(r)}"
    report("cox: speed-up on R's coxph", r / own.seconds, at_least=25, detail=detail)
else:
    print(f"cox takes {microseconds(own.seconds)}; R and its package survival are not installed")
