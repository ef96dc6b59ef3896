PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint windows bench lock

demo: .venv/run.done
	$(BIN)/credit demo

test: .venv/dev.done
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

lint: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# What can be checked from another system: the types, and that every pin has a wheel.
windows: .venv/dev.done
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 -p credit_dagster
	$(BIN)/uv pip install --quiet --dry-run --target .venv/windows --python-platform windows --python-version 3.11 \
		--only-binary :all: -r requirements/run.txt

bench: .venv/dev.done
	$(BIN)/python -m benchmarks $(ARGS)

# The development pins agree with the runtime ones.
lock: | $(BIN)/python
	$(BIN)/uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate --all-extras \
		pyproject.toml -o requirements/dev.txt
	$(BIN)/uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate -c requirements/dev.txt \
		pyproject.toml -o requirements/run.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13) and "Python 3.11, 3.12 or 3.13 is needed. Try: make PYTHON=python3.13")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv==0.13.15

# uv is minutes faster. pip takes over where only its own settings reach the packages.
.venv/%.done: requirements/%.txt pyproject.toml | $(BIN)/python
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --no-deps -r $< -e . \
		|| $(BIN)/python -m pip install --quiet --no-deps -r $< -e .
	@touch $@
