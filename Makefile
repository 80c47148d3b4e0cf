PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: setup demo clients test-quick test test-rest test-all sampler-paths lint fuzz bench pins dictionary

setup: .venv/installed

.venv/installed: pyproject.toml requirements.txt
	test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/python -m pip install --quiet uv; }
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e .
	touch $@

demo: setup
	test -f demo/otolith.toml || $(BIN)/otolith init demo --example demo
	$(BIN)/otolith run -C demo

# Other people's clients, through which some tests read the warehouse.
clients: setup
	test -d .venv/clients/duckdb-1 || $(BIN)/uv pip install --quiet --python $(BIN)/python \
		--target .venv/clients/duckdb-1 "duckdb==1.0.0; python_version < '3.13'" \
		"duckdb==1.4.4; python_version >= '3.13'"
	test -d .venv/clients/r || ! command -v micromamba >/dev/null || micromamba create --quiet \
		--yes --prefix "$(CURDIR)/.venv/clients/r" --override-channels -c conda-forge r-duckdb r-dbi

test-quick: setup
	$(PYTEST) --check-shapes -m "not (slow or long)" tests/unit

test: test-quick
	$(PYTEST) --check-shapes -m "(slow or pipeline) and not long" tests/unit tests/pipeline

# All that `make test` leaves out.
test-rest: setup
	$(PYTEST) -m "long or reference or system" $(REST_OPTIONS)

test-all: test test-rest

sampler-paths: setup
	$(BIN)/pytest -n 2 --dist loadfile --sampler-paths 20

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Atheris goes in a folder of its own, as only this needs it. Try FUZZ="dates --seconds 600".
fuzz: setup
	$(BIN)/uv pip install --quiet --python $(BIN)/python --target build/atheris "atheris>=3,<4"
	PYTHONPATH=build/atheris $(BIN)/python fuzz/run.py $(FUZZ)

bench: setup
	$(BIN)/python benchmarks/example_run.py
	$(BIN)/python benchmarks/report_redraw.py
	$(BIN)/python benchmarks/production_sampler.py
	$(BIN)/python benchmarks/logbook_ingest.py
	$(BIN)/python benchmarks/grid_ingest.py
	$(BIN)/python benchmarks/index_speed.py
	$(BIN)/python benchmarks/index_families.py
	$(BIN)/python benchmarks/spatial_speed.py
	$(BIN)/python benchmarks/spatial_real.py
	$(BIN)/python benchmarks/age_speed.py
	$(BIN)/python benchmarks/mse_speed.py
	$(BIN)/python benchmarks/index_coverage.py
	$(BIN)/python benchmarks/age_effects.py
	$(BIN)/python benchmarks/effect_coverage.py
	$(BIN)/python benchmarks/saury_climate.py

dictionary: setup
	$(BIN)/python -m warehouse.dictionary > docs/dictionary.md

pins: setup
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras pyproject.toml -o requirements.txt
