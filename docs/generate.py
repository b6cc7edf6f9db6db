"""Writes reference.md and gallery.md from the plugins and the experiments.

With --pictures it also runs each experiment at its default size, and draws its picture.
"""

import sys
import time
import warnings
from pathlib import Path

import yaml

import simexp
from simexp.base.blueprint import KINDS
from simexp.base.parameters import class_parameters
from simexp.base.registry import BUILT_IN, installed
from simexp.cli.catalog import parameter_facts
from simexp.config.gallery import gallery
from simexp.config.schema import BackendSettings, Focus, Solve, Until
from simexp.tables.data import Data

DOCS = Path(__file__).parent
NOTICE = (
    "<!-- Written by docs/generate.py; run `make docs` after changing a plugin or an "
    "experiment. -->"
)


PICTURES = {
    "t2_mean": simexp.plots.distributions,
    "t2_location": simexp.plots.measures,
    "generator_tests": simexp.plots.measures,
    "rejection_beta": simexp.plots.distributions,
    "metropolis_bimodal": simexp.plots.charts,
    "gibbs_normal": lambda run: simexp.plots.charts(
        run, cell={"model.sampler.parameters.rho": 0.99}
    ),
    "selection_bias": simexp.plots.measures,
    "variance_reduction": simexp.plots.measures,
    "pi": simexp.plots.convergence,
    "normal_tail": simexp.plots.measures,
    "truncated_moments": lambda run: simexp.plots.nested_loop(run, names=["empirical_se"]),
    "tilted_expectation": lambda run: simexp.plots.distributions(
        run, cell={"integral.parameters.mu": 1}
    ),
    "marginal_likelihood": simexp.plots.distributions,
    "orthant": lambda run: simexp.plots.distributions(run, cell={"integral.covariance.size": 20}),
    "ma1_study": simexp.plots.measures,
    "ma1_moments": simexp.plots.charts,
    "probit_simulated": lambda run: simexp.plots.measures(run, "x"),
    "regression_t_errors": lambda run: simexp.plots.nested_loop(run, "x", ["coverage"]),
    "robust_errors": simexp.plots.measures,
    "sample_size": simexp.plots.measures,
    "cluster_trial": simexp.plots.measures,
    "survival_models": simexp.plots.measures,
    "weak_instruments": simexp.plots.measures,
    "logit_small_samples": simexp.plots.measures,
    "bootstrap_coverage": lambda run: simexp.plots.measures(run, names=["coverage", "ci_width"]),
    "geyser_check": lambda run: simexp.plots.charts(run, "statistics"),
    "ma1_check": lambda run: simexp.plots.charts(run, "squares"),
    "missing_not_at_random": simexp.plots.charts,
    "break_t_interval": simexp.plots.charts,
    "abc_ma2": lambda run: simexp.plots.charts(run, "adjusted"),
}
FITS = ["ma1_fit", "panel_probit"]


def parameter_table(parameters):
    if not parameters:
        return []
    rows = [(f"`{name}`", *parameter_facts(p), p.doc) for name, p in parameters.items()]
    lines = [
        "| " + " | ".join(cell.replace("|", "\\|").replace("*", "\\*") for cell in row) + " |"
        for row in rows
    ]
    return ["| parameter | type | default | meaning |", "|---|---|---|---|", *lines, ""]


def reference():
    lines = ["# Plugin reference", "", NOTICE, ""]
    groups = {
        kind: [b for b in installed().of_kind(kind) if b.provider == BUILT_IN] for kind in KINDS
    }
    lines += [
        f"- [{kind}s](#{kind}s): " + ", ".join(f"`{b.name}`" for b in group)
        for kind, group in groups.items()
    ]
    lines += [
        "- [other keys](#other-keys): `data`, `integral`, `focus`, `solve`, `until`, `backend`",
        "",
    ]
    for kind, group in groups.items():
        lines += [f"## {kind.title()}s", ""]
        for item in group:
            lines += [f"### {item.name}", "", item.doc, ""]
            lines += [f"For example: `{item.example}`", ""] * bool(item.example) + parameter_table(
                item.parameters
            )
    lines += ["## Other keys", ""]
    for record in (Data, simexp.Integral, Focus, Solve, Until, BackendSettings):
        lines += [
            f"### {record.__name__.lower()}",
            "",
            record.__doc__,
            "",
            *parameter_table(class_parameters(record)),
        ]
    return "\n".join(lines)


def gallery_page():
    lines = [
        "# Gallery",
        "",
        NOTICE,
        "",
        "Run one with `simexp experiment=NAME`, and see its config with `simexp show NAME`. "
        "Those on",
        "real data need the extra `datasets`. Each takes under a minute on two cores.",
        "",
    ]
    for name in [*PICTURES, *FITS]:
        description = yaml.safe_load(gallery()[name].read_text("utf-8"))["description"]
        lines += [f"## {name}", "", f"{description}{'' if description.endswith('?') else '.'}", ""]
        lines += (
            [f"![{name}](images/{name}.png)", ""]
            if name in PICTURES
            else ["It gives a table of estimates.", ""]
        )
    return "\n".join(lines)


PAGES = {"reference.md": reference, "gallery.md": gallery_page}

if __name__ == "__main__":
    for page, write in PAGES.items():
        (DOCS / page).write_text(write(), "utf-8")
    if "--pictures" in sys.argv:
        warnings.simplefilter("ignore", simexp.SimexpWarning)
        for name in sys.argv[2:] or PICTURES:
            began = time.perf_counter()
            PICTURES[name](simexp.run(name)).savefig(
                DOCS / "images" / f"{name}.png", dpi=80, metadata={"Software": None}
            )
            print(f"{name}: {time.perf_counter() - began:.0f} s", flush=True)
