PYTHON ?= python3
BIN := .venv/bin
STUBS := micropython-rp2-stubs==1.29.*
ESPHOME := esphome==2026.6.*
STATION_TESTS := tests/hil/cycler/test_safety.py
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal --ignore $(STATION_TESTS)

# The tests start `bms` hundreds of times, and already keep every core busy.
unexport PYTHONDONTWRITEBYTECODE
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-long native mutation lint

demo: .venv/.installed
	$(BIN)/bms demo

test: .venv/.installed-test
	$(PYTEST) -m "not slow"

test-long: .venv/.installed-test .venv/esphome/bin/esphome
	PATH="$$PATH:$(CURDIR)/.venv/esphome/bin" $(PYTEST) -m slow
	$(BIN)/coverage run -m pytest -q $(STATION_TESTS)
	$(BIN)/coverage run --append -m pytest -q -m safety tests/bms_core tests/firmware
	$(BIN)/coverage report

native: .venv/.installed-native
	$(BIN)/python -m hil.lowering.native.build

mutation: .venv/.installed-mutation
	$(BIN)/python tests/mutation/run.py

lint: .venv/.installed-lint .typings
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --config-file .ci/mypy-device.ini
	$(BIN)/lint-imports

# ESPHome pins its libraries, so it has an environment of its own.
.venv/esphome/bin/esphome: | $(BIN)/pip
	$(PYTHON) -m venv .venv/esphome
	.venv/esphome/bin/pip install --quiet '$(ESPHOME)'

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e '.[$*]'
	touch $@

.typings: | $(BIN)/pip
	$(BIN)/pip install --quiet --target $@ '$(STUBS)'
