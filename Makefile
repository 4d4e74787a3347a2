PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
PYTEST := WARM_STARTS=1 $(BIN)/pytest --numprocesses auto --dist loadfile

.PHONY: run install test test-slow test-browser test-interop test-cluster test-container lint bench

run: .venv/installed
	$(BIN)/d1-mn serve $(ARGS)

install: .venv/installed

test: .venv/installed-dev
	$(PYTEST) $(ARGS)

test-slow: .venv/installed-dev
	$(BIN)/pytest -m slow $(ARGS)

test-browser: .venv/installed-dev tests/node_modules
	$(BIN)/pytest -m browser $(ARGS)

test-interop: .venv/installed-dev tests/node_modules
	$(BIN)/pytest -m interop $(ARGS)

test-cluster: .venv/installed-dev
	TEST_BACKEND=cluster $(PYTEST) -m 'not browser and not interop and not slow and not container and not local_store' $(ARGS)

test-container: .venv/installed-dev
	$(BIN)/pytest -m container $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.versus_gmn $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[dev]'
	touch $@ .venv/installed

tests/node_modules: tests/package.json
	cd tests && npm install --no-package-lock --no-audit --no-fund --ignore-scripts --loglevel error
	touch $@
