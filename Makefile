PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXTRAS := dev,datasets,formats,dask,slurm,joblib-launcher

.PHONY: run test calibrate lint docs bench clean

run: $(VENV)/.installed
	$(BIN)/simexp experiment=t2_mean

test: $(VENV)/.installed
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(ARGS)

calibrate: $(VENV)/.installed
	$(BIN)/python -m calibration $(ARGS)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/static $(BIN)

docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py $(ARGS)

bench: $(VENV)/.installed
	$(BIN)/pip install -q -e '.[bench]'
	for suite in $(or $(SUITES),$(basename $(notdir $(wildcard benchmarks/bench_*.py)))); do \
		echo "$$suite"; $(BIN)/python benchmarks/$$suite.py || exit 1; done

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e '.[$(EXTRAS)]'
	touch $@

clean:
	rm -rf $(VENV) .venvs build dist *.egg-info .*_cache .hypothesis
