PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard daemon/recoord/protection/*.py daemon/recoord/solver/*.py daemon/recoord/solver/*/*.py)
PIP := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt
TAHU := tests/support/tahu
COMMA := ,
SEEDS ?= 10000
NETWORKS ?= 500

# The tests start some two hundred processes, and each would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint benchmark simulate compare generated picture lock clean

demo: $(VENV)/.installed $(VENV)/.compiled
	$(BIN)/recoord demo

test: $(VENV)/.installed-dev $(VENV)/.compiled
	$(BIN)/pytest -n 4 --dist worksteal --durations 15

test-slow: $(VENV)/.installed-simbench $(VENV)/.compiled $(TAHU)/node_modules
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/.installed-simbench $(VENV)/.compiled
	$(BIN)/python -m benchmarks $(ONLY)

simulate: $(VENV)/.installed-dev $(VENV)/.compiled
	$(BIN)/python -m tests.simulation $(SEEDS)

compare: $(VENV)/.installed-dev $(VENV)/.compiled
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.random_networks $(NETWORKS)

generated: $(VENV)/.installed-dev
	$(BIN)/python -m tools.generate

picture: $(VENV)/.installed-dev $(VENV)/.compiled
	$(BIN)/python -m tools.picture

lock: $(VENV)/.installed-dev
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file constraints.txt

clean:
	find daemon -name __pycache__ -prune -exec rm -r {} +
	rm -rf $(VENV) .hypothesis .*_cache $(TAHU)/node_modules

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# uv installs in seconds what takes pip minutes. It does not read pip's configuration, so pip is the fallback.
install = { $(PIP) uv && $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt -e '.[$(1)]'; } \
	|| $(PIP) -e '.[$(1)]'

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(call install,demo)
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(call install,all$(COMMA)dev)
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-simbench: $(VENV)/.installed-dev
	$(call install,simbench)
	@touch $@

$(TAHU)/node_modules: $(TAHU)/package.json
	npm install --prefix $(TAHU) --no-package-lock --ignore-scripts --no-audit --no-fund --loglevel error
	@touch $@

$(VENV)/.compiled: $(KERNELS) | $(VENV)/.installed
	$(BIN)/python -c 'from recoord.cli.terminal import get_kernels; get_kernels()'
	@touch $@
