"""Writes the gallery, and the reference pages on the built-ins, the Python API and the toolkit.

`--outputs [PAGE ...]` also runs the pages that show an output, and writes that in.
`--pictures [NAME ...]` also runs the experiments at their default sizes, and draws their pictures.
"""

import re
import sys
import tempfile
import time
import warnings
from pathlib import Path

import blocks
import signatures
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
NOTICE = "<!-- Written from the code by docs/generate.py; run `make docs` after a change. -->"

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


def built_ins():
    lines = ["# Built-in plugins", "", NOTICE, ""]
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
            [f"![{name}](../images/{name}.png)", ""]
            if name in PICTURES
            else ["It gives a table of estimates.", ""]
        )
    return "\n".join(lines)


def public_names():
    """The groups of names that the page on plugins promises: simexp's, then the toolkit's."""
    page = (DOCS / "reference" / "plugins.md").read_text("utf-8")
    section = page.split("## What a plugin may import")[1].split("\n## ")[0]
    return [
        {
            group.capitalize(): re.findall(r"`(\w+)`", names)
            for group, names in re.findall(r"^\| (.+?) \| (`.+) \|$", table, re.MULTILINE)
        }
        for table in section.split("From `simexp")[1:]
    ]


def names_page(title, introduction, sections):
    """Sections are (heading, module, names). Base classes that are not public come last."""
    public = {*simexp.__all__, *simexp.toolkit.__all__}
    body, hidden = [], {}

    def note_bases(definition):
        for name, base in signatures.bases(definition).items():
            if base and name not in public:
                hidden[name] = base
                note_bases(base)

    for heading, module, names in sections:
        body += [f"## {heading}", ""]
        body += [signatures.module_doc(module), ""] * (heading == module)
        for name in names:
            definition = signatures.find(module, name)
            body += signatures.entry(name, definition, constructor=name != "Run")
            note_bases(definition)
    if hidden:
        body += ["## Inherited", "", "The classes above derive from these, which are private.", ""]
        body += [line for item in hidden.items() for line in signatures.entry(*item)]
    contents = [
        f"- [{heading}](#{heading.lower().replace('.', '').replace(' ', '-')}): "
        + ", ".join(f"`{name}`" for name in names)
        for heading, _, names in sections
    ]
    return "\n".join([f"# {title}", "", NOTICE, "", introduction, "", *contents, "", *body])


def api():
    running, *others = [(group, "simexp", names) for group, names in public_names()[0].items()]
    plots, testing = [(m.__name__, m.__name__, m.__all__) for m in (simexp.plots, simexp.testing)]
    return names_page("Python API", "The names in `simexp`.", [running, plots, *others, testing])


def toolkit():
    sections = [(group, "simexp.toolkit", names) for group, names in public_names()[1].items()]
    return names_page("Toolkit", "The names in `simexp.toolkit`, which plugins share.", sections)


PAGES = {
    "reference/api.md": api,
    "reference/built-ins.md": built_ins,
    "reference/toolkit.md": toolkit,
    "tutorials/gallery.md": gallery_page,
}


def write_outputs(pages):
    for page in map(Path, pages or [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]):
        if "```output" in page.read_text("utf-8"):
            with tempfile.TemporaryDirectory() as folder:
                page.write_text(blocks.with_outputs(page, folder), "utf-8")


def draw_pictures(names):
    warnings.simplefilter("ignore", simexp.SimexpWarning)
    for name in names or PICTURES:
        began = time.perf_counter()
        PICTURES[name](simexp.run(name)).savefig(
            DOCS / "images" / f"{name}.png", dpi=80, metadata={"Software": None}
        )
        print(f"{name}: {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    for page, write in PAGES.items():
        (DOCS / page).write_text(write(), "utf-8")
    if sys.argv[1:]:
        {"--outputs": write_outputs, "--pictures": draw_pictures}[sys.argv[1]](sys.argv[2:])
