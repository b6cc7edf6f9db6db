"""Config files compose, and Hydra's features work, as they do in a plain Hydra application."""

import tempfile
from pathlib import Path

import hydra
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf
from support import assert_same, run, script, write

import simexp
from simexp.config.loader import Loader
from simexp.config.search_path import STUDY_CONFIG

BASE = "model: {name: iid, n: 10}\nestimators: [mean]\nreplicates: 20\nreport: false\n"
OPTIONS = ("one", "two")


def compose(path, overrides):
    return Loader([path]).compose_files(STUDY_CONFIG, overrides)


def some_of(**values):
    return st.fixed_dictionaries({}, optional=values)


numbers = st.integers(2, 9)
samplers = some_of(name=st.just("normal"), mean=numbers, sd=numbers | st.just("${model.n}"))
models = some_of(name=st.just("iid"), n=numbers, sampler=samplers)
CONTENT = {
    "_global_": some_of(seed=numbers | st.just("???"), replicates=numbers, model=models),
    "model": models,
    "model.sampler": samplers,
}
files = st.sampled_from(list(CONTENT)).flatmap(lambda at: st.tuples(st.just(at), CONTENT[at]))
groups = st.dictionaries(st.sampled_from("abc"), st.tuples(files, files), min_size=1)


def is_within(part, whole):
    if not isinstance(part, dict):
        return part == whole
    return all(is_within(value, whole[key]) for key, value in part.items())


@settings(max_examples=25)
@given(groups, CONTENT["_global_"], st.data())
def test_generated_configs_compose_as_in_plain_hydra(groups, own, data):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for group, options in groups.items():
            for option, (package, content) in zip(OPTIONS, options, strict=True):
                text = f"# @package {package}\n{yaml.safe_dump(content)}"
                write(folder / group / f"{option}.yaml", text)
        # Wherever they come, these files make the study whole.
        write(folder / "plugins.yaml", "model: {name: iid, sampler: {name: normal}}")
        write(folder / "rest.yaml", "{seed: 1, model: {n: 1}, estimators: {m: {name: mean}}}")
        entries = ["plugins", "rest", "_self_", *({group: "one"} for group in groups)]
        defaults = data.draw(st.permutations(entries))
        write(folder / "study.yaml", yaml.safe_dump({"defaults": defaults, **own}))
        overrides = [f"{group}=two" for group in groups if data.draw(st.booleans())]
        with hydra.initialize_config_dir(name, version_base=None):
            plain = OmegaConf.to_container(hydra.compose("study", overrides))
        ours = compose(str(folder / "study.yaml"), overrides)
    assert is_within(plain, ours), (plain, ours)


def stored(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text())


def test_a_groups_parameters_reach_the_plugin_that_a_later_file_names(cli):
    write("noise/low.yaml", "# @package model.sampler\nsd: 0.1")
    write("noise/high.yaml", "# @package model.sampler\nsd: 10")
    named = BASE.replace("n: 10", "n: 10, sampler: normal")
    write("s.yaml", "defaults: [{noise: low}, _self_]\n" + named)
    assert cli("run", "s.yaml", "-m", "noise=glob(*)", "out=o").code == 0
    spreads = {job: stored(f"o/noise={job}")["model"]["sampler"]["sd"] for job in ("low", "high")}
    assert spreads == {"low": 0.1, "high": 10}


def test_each_job_sees_its_own_number_and_choices(cli):
    write("size/a.yaml", "# @package model\nn: 5")
    write("size/b.yaml", "# @package model\nn: 6")
    references = "seed: ${hydra:job.num}\ndescription: ${hydra:runtime.choices.size}\n"
    write("s.yaml", "defaults: [_self_, {size: a}]\n" + BASE + references)
    assert cli("run", "s.yaml", "-m", "size=a,b", "out=o").code == 0
    jobs = [stored(f"o/size={size}") for size in "ab"]
    assert [(job["seed"], job["description"]) for job in jobs] == [(0, "a"), (1, "b")]


def test_a_reference_on_the_command_line_is_resolved_in_each_job(cli):
    write("s.yaml", BASE)
    references = ["seed=${model.n}", "description=job${hydra:job.num}"]
    assert cli("run", "s.yaml", "-m", "model.n=3,4", *references, "out=o").code == 0
    jobs = [stored(f"o/model.n={n}") for n in (3, 4)]
    assert [(job["seed"], job["description"]) for job in jobs] == [(3, "job0"), (4, "job1")]


def test_a_list_of_a_groups_options():
    write("estimators/basic.yaml", "mean: mean")
    write("estimators/robust.yaml", "median: median")
    write("s.yaml", "defaults: [{estimators: basic}, _self_]\nmodel: iid(5)")
    assert list(compose("s.yaml", ["estimators=[basic,robust]"])["estimators"]) == [
        "mean",
        "median",
    ]


def test_a_path_in_a_groups_file_is_relative_to_that_file():
    write("conf/data/a.yaml", "path: a.csv")
    write("conf/data/a.csv", "x\n1\n2\n6\n")
    write("conf/s.yaml", "defaults: [{data: a}, _self_]\nestimators: [mean]")
    assert run("conf/s.yaml").results["estimate"][0] == 3


def test_a_missing_value_must_be_given(cli):
    write("s.yaml", BASE + "out: ???")
    assert "out: is ???" in cli("run", "s.yaml").err
    assert not Path("???").exists()
    assert cli("run", "s.yaml", "out=o").code == 0


def test_the_time_in_a_path_from_python():
    write("s.yaml", BASE + "out: o/${now:%Y}")
    write("main.py", "import simexp; simexp.run('s.yaml')")
    script("main.py")
    (folder,) = Path("o").iterdir()
    assert int(folder.name) > 2020


def test_a_job_log_that_is_named_is_written(cli):
    code = (
        "import logging\ndef f(data):\n    logging.getLogger('my').info('fitted')\n"
        "    with open('calls', 'a') as calls:\n        return calls.write('.')"
    )
    write("mine.py", code)
    write("s.yaml", BASE + "hydra: {job_logging: {handlers: {file: {filename: my.log}}}}")
    write("main.py", "import sys; from simexp.cli.main import main; sys.exit(main(sys.argv[1:]))")
    script("main.py", "run", "s.yaml", "plugins=[mine.py]", "estimators.f=f", "replicates=2")
    assert Path("my.log").read_text().count("fitted") == len(Path("calls").read_text()) >= 2


CALLBACK = """
    from hydra.experimental.callback import Callback

    class Tell(Callback):
        def on_job_end(self, config, job_return, **others):
            print("status:", job_return.status.name)
"""


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_callback_sees_that_a_job_failed(cli, own_modules):
    write("told.py", CALLBACK)
    write("mine.py", "def f(data):\n    return data['x'][7]")
    write("s.yaml", BASE + "hydra: {callbacks: {tell: {_target_: told.Tell}}}")
    keys = ["plugins=[mine.py]", "estimators.f=f", "workers=1", "out=o"]
    ended = cli("run", "s.yaml", "-m", "model.n=5,9", *keys)
    statuses = [line for line in ended.out.splitlines() if line.startswith("status")]
    assert (ended.code, statuses) == (1, ["status: FAILED", "status: COMPLETED"])


def test_omegaconfs_containers_work_as_plain_ones():
    study = {"model": {"name": "iid", "n": "${n}"}, "estimators": ["mean"], "replicates": 5}
    config = OmegaConf.create({"n": 7, "study": {**study, "grid": {"seed": [1, 2]}}})
    expected = run(OmegaConf.to_container(config.study, resolve=True)).results
    assert_same(run(config.study).results, expected)
    assert_same(run(**config.study).results, expected)


APPLICATION = """
    import hydra, simexp
    from hydra.core.hydra_config import HydraConfig

    @hydra.main(version_base=None, config_path=".", config_name="app")
    def main(config):
        simexp.run(config.study, out=HydraConfig.get().runtime.output_dir)
        simexp.run("s.yaml")
        print(hydra.compose("app").study.replicates)

    main()
"""


def test_inside_a_hydra_application_of_ones_own():
    write("app.py", APPLICATION)
    write("app.yaml", "study: {model: iid(5), estimators: [mean], replicates: 3, report: false}")
    write("s.yaml", "defaults: [{experiment: t2_mean}, _self_]\nreplicates: 20")
    assert script("app.py", "hydra.run.dir=o").split()[-1] == "3"
    assert len(simexp.load("o").results) == 3
    assert Path("o/.hydra/config.yaml").exists()


def test_a_sweeps_folder_cannot_name_one_job(cli):
    ended = cli("-m", "seed=1,2", "out=o/${hydra:job.num}")
    assert "out: is the whole sweep's folder" in ended.err
    assert not Path("o").exists()
