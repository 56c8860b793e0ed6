PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint test-radios agent-bundle bench

demo: $(READY)
	$(BIN)/meshtune demo

test: $(READY)
	$(BIN)/pytest -q -n 3 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

test-radios: $(READY)
	$(BIN)/pytest -q -n 3 --dist loadgroup tests/radios

agent-bundle: $(READY)
	$(BIN)/python agent/build_bundle.py

bench: $(READY)
	$(BIN)/python benchmarks/paper_solver.py
	$(BIN)/python benchmarks/outage.py
	$(BIN)/python benchmarks/agent_footprint.py
	$(BIN)/meshtune stress --runs 1000
	-$(BIN)/python benchmarks/auto_solver.py small large  # exits 1 where a plan falls short of its reference

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "meshtune needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[exact,dev]'
	touch $@
