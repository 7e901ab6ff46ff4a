# Needs Python 3.11 or later. Everything is installed into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# uv installs and compiles several times as fast as pip. It does not read pip's settings, so
# where it fails, as behind a company's own index, pip takes over.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -e $(1) \
	|| $(BIN)/python -m pip install --quiet -e $(1)

.PHONY: demo install test lint docs benchmarks clean

demo: $(VENV)/.installed
	$(BIN)/feederplan demo

install: $(VENV)/.installed

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 2

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

benchmarks: | $(BIN)/uv
	$(call install,'.[benchmarks,simbench]')
	$(BIN)/python benchmarks/run.py --plot docs/performance.png

clean:
	rm -rf $(VENV) build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

$(VENV)/.installed: pyproject.toml | $(BIN)/uv
	$(call install,.)
	@touch $@

$(VENV)/.installed-test: pyproject.toml | $(BIN)/uv
	$(call install,'.[dask,test]')
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-lint: pyproject.toml | $(BIN)/uv
	$(call install,'.[dask,lint,test]')
	@touch $@ $(VENV)/.installed-test $(VENV)/.installed
