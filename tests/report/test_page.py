import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from support import run, write

import simexp

NASTY = r"_<script>alert(1)</script>$\bad{$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.headings, self.text, self.sources = [], [], "", []
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
        if self.tags[-1:] == ["h2"]:
            self.headings.append(data)


def fragile(data):
    if data["x"].max() > 5:
        raise ValueError("<img src=x onerror=alert(1)>")
    return {"estimate": data["x"].mean(), "std_error": 0.5}


@pytest.fixture(scope="module")
def big(tmp_path_factory):
    return run(
        "t2_mean",
        estimators={"mean": "mean", "median": "median", "cut": "trimmed_mean", NASTY: fragile},
        truth=0,
        grid={"model.n": [10, 30], "model.sampler.df": [2, 3, 10], "model.sampler.scale": [1, 2]},
        replicates=60,
        report=True,
        out=tmp_path_factory.mktemp("big"),
    )


def test_a_grids_page_has_every_view_and_keeps_text_as_text(big):
    page = Page(big.path / "report.html")
    assert page.headings == [
        "What was found", "What was run", "Where the true values came from",
        "Measures", "Sampling distributions", "Intervals", "All cells", "Running estimates",
        "Failures and warnings", "Config and versions",
    ]  # fmt: skip
    assert "could not be drawn" not in page.text
    assert "script" not in page.tags
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert NASTY in page.text
    assert "ValueError: <img src=x onerror=alert(1)>" in page.text


def test_each_plot_is_a_function(big):
    for plot in (
        simexp.plots.intervals,
        simexp.plots.running,
        simexp.plots.nested_loop,
        simexp.plots.p_values,
    ):
        assert isinstance(plot(big), Figure)
    figure = simexp.plots.distributions(
        big, cell={"model.n": 10, "model.sampler.df": 2, "model.sampler.scale": 1}
    )
    assert len(figure.legends[0].texts) == 5
    heavy = simexp.plots.distributions(run("t2_mean", replicates=20_000)).axes[0]
    assert "cut off" in heavy.texts[0].get_text()
    assert 0.7 < heavy.get_xlim()[1] < 2
    assert simexp.plots.measures(big, names=["rmse"]).axes[0].get_ylabel() == "rmse"
    with pytest.raises(simexp.SimexpError, match="needs the factor integral.draws"):
        simexp.plots.convergence(big)


def test_a_notebook_gets_an_escaped_table(big):
    html = big._repr_html_()
    assert "<table>" in html
    assert simexp.plots.running(big)._repr_png_().startswith(b"\x89PNG")
    assert "<script>" not in html


def test_a_single_fit_gets_a_table_and_no_plot():
    run("t2_mean", replicates=1, out="o", report=True)
    page = Page("o/report.html")
    assert "img" not in page.tags
    assert "std_error" in page.text


PAINTER = """
    from dataclasses import dataclass
    import simexp

    @dataclass(frozen=True)
    class Painter(simexp.Estimator):
        def estimate(self, data):
            layer = simexp.Layer("histogram", data["x"])
            picture = simexp.Chart("data", [layer], caption="One data set.")
            return {"top": data["x"].max(), "picture": picture}

        def charts(self, rows):
            layer = simexp.Layer("points", rows["replicate"], rows["estimate"])
            return [simexp.Chart("maxima", [layer], caption=f"All {len(rows)} maxima.")]
"""


def test_a_plugins_figures_are_drawn_without_the_plugin(cli):
    plugin = write("mine.py", PAINTER)
    for count in (3, 5):
        result = run(
            "t2_mean", plugins=["mine.py"], estimators="painter", replicates=count, out="o"
        )
    assert len(simexp.plots.charts(result).axes) == 2
    plugin.unlink()
    assert cli("report", "o").code == 0
    text = Page("o/report.html").text
    assert (text.count("One data set."), text.count("All 5 maxima."), text.count("All 3")) == (
        1,
        1,
        0,
    )


def test_a_sweep_gets_one_report(cli):
    assert cli("-m", "model.sampler=normal,t(3)", "replicates=60", "out=o").code == 0
    assert [str(path) for path in Path("o").rglob("*.html")] == ["o/report.html"]
    page = Page("o/report.html")
    assert "Measures" in page.headings
    assert "could not be drawn" not in page.text


PROBE = """<iframe src="report.html" width=1000 height=800></iframe><pre id=out></pre><script>
onload = () => { const page = frames[0].document; out.textContent = JSON.stringify({
  images: [...page.images].map(image => image.naturalWidth), scripts: page.scripts.length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  text: page.body.innerText.includes("<scr" + "ipt>alert(1)")}) }</script>"""


@pytest.mark.browser
def test_the_page_renders_in_a_browser(big, tmp_path):
    shutil.copy(big.path / "report.html", tmp_path)
    off = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--headless", "--no-first-run", "--allow-file-access-from-files", "--dump-dom"]
    flags += [f"--disable-{name}" for name in off] + ["--no-sandbox"] * (os.geteuid() == 0)
    address = write("probe.html", PROBE).resolve().as_uri()
    dom = subprocess.check_output(
        ["chromium", *flags, f"--user-data-dir={tmp_path}/profile", address],
        stderr=subprocess.DEVNULL,
        text=True,
    )
    seen = json.loads(re.search(r'<pre id="out">(.*?)</pre>', dom)[1])
    assert len(seen["images"]) == 6
    assert min(seen["images"]) > 800
    assert (seen["scripts"], seen["overflow"], seen["text"]) == (0, 0, True)
