PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard daemon/recoord/protection/*.py daemon/recoord/solver/*.py)
SEEDS ?= 10000

.PHONY: demo test lint benchmark simulate generated lock clean

demo: $(VENV)/.installed $(VENV)/.compiled
	$(BIN)/recoord demo

test: $(VENV)/.installed-dev $(VENV)/.compiled
	$(BIN)/pytest -n 3 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/.installed-dev $(VENV)/.compiled
	$(BIN)/python -m benchmarks $(ONLY)

simulate: $(VENV)/.installed-dev $(VENV)/.compiled
	$(BIN)/python -m tests.simulation $(SEEDS)

generated: $(VENV)/.installed-dev
	$(BIN)/python -m tools.generate

lock: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file constraints.txt

clean:
	find daemon -name __pycache__ -prune -exec rm -r {} +
	rm -rf $(VENV) .hypothesis .*_cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[demo]'
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[all,dev]'
	@touch $@ $(VENV)/.installed

$(VENV)/.compiled: $(KERNELS) | $(VENV)/.installed
	$(BIN)/python -c 'from recoord.cli.terminal import get_kernels; get_kernels()'
	@touch $@
