# Every target sets up .venv first. Examples:
#   make sweep ARGS=--quick
#   make sweep EXTRAS=none      (without torch: no rl, no Figure 4e)
#   make test ARGS="-k routing"

PYTHON ?= python3
EXTRAS ?= learn
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: sweep suite test lint benchmark wheel-check

sweep: .venv/with-$(EXTRAS).done
	$(BIN)/python -m bench sweep $(ARGS)

suite: .venv/with-$(EXTRAS).done
	$(BIN)/python -m bench suite $(ARGS)

test: .venv/with-dev.done
	$(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

lint: .venv/with-dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/with-dev.done
	$(BIN)/python -m pytest tests/benchmarks --benchmark-enable $(ARGS)

wheel-check: .venv/with-dev.done
	.ci/wheel $(BIN)/python

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.PRECIOUS: .venv/with-%.done
.venv/with-%.done: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing edgeflex and its dependencies into .venv"
	$(INSTALL) -e ".$(if $(filter-out none,$*),[$*])"
	@touch "$@"
