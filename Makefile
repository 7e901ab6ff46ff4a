# Needs Python 3.11 or later. Everything is installed into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# uv installs and compiles several times as fast as pip. It does not read pip's settings, so
# where it fails, as behind a company's own index, pip takes over.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -e '$(PROJECT)' \
	|| $(BIN)/python -m pip install --quiet -e '$(PROJECT)'
# Neither compiles the project's own files, which stay where they are.
compile = $(BIN)/python -m compileall -q feederplan flows tasks deployments data_contracts

.PHONY: demo install test test-quick lint docs benchmarks clean

demo: $(VENV)/.installed
	$(BIN)/feederplan demo

install: $(VENV)/.installed

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 --dist worksteal

test-quick: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

benchmarks: PROJECT = .[benchmarks,dask,simbench]
benchmarks: | $(BIN)/uv
	$(install)
	$(BIN)/python benchmarks/run.py --plot docs/performance.png

clean:
	rm -rf $(VENV) build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

$(VENV)/.installed: PROJECT = .
$(VENV)/.installed: pyproject.toml | $(BIN)/uv
	$(install)
	$(compile)
	@touch $@

$(VENV)/.installed-test: PROJECT = .[dask,test]
$(VENV)/.installed-test: pyproject.toml | $(BIN)/uv
	$(install)
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-lint: PROJECT = .[dask,lint,test]
$(VENV)/.installed-lint: pyproject.toml | $(BIN)/uv
	$(install)
	@touch $@ $(VENV)/.installed-test $(VENV)/.installed
