# Every target sets up .venv first. Examples:
#   make sweep ARGS=--quick
#   make sweep EXTRAS=none      (without torch: no Figure 4e, and no training of rl)
#   make test ARGS="-k routing"

NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2> /dev/null
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python3.14; do \
	$$name $(NEW_ENOUGH) && echo $$name && exit; done; echo python3)
EXTRAS ?= learn
DOCS_EXTRAS ?= docs
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary
comma := ,
# The project with the extras $(1), as pip takes it.
project = -e ".$(if $(filter-out none,$(1)),[$(1)])"
without_torch = $(subst dev,checks,$(subst learn$(comma),,$(patsubst learn,none,$(1:%$(comma)learn=%))))

.PHONY: sweep suite test lint benchmark wheel-check docs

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

docs: .venv/with-$(DOCS_EXTRAS).done
	$(BIN)/python docs/generate_reference.py
	$(BIN)/python -m sphinx --quiet --fail-on-warning --keep-going docs docs/_build
	@echo "The manual is in docs/_build/index.html"

benchmark: .venv/with-dev.done
	$(BIN)/python -m pytest tests/benchmarks --benchmark-enable $(ARGS)

wheel-check: .venv/with-dev.done
	.ci/wheel $(BIN)/python

# A .venv is made anew if its Python is gone or too old. Where the pinned torch has no wheel,
# another release is taken, or none; STRICT=1 fails instead.
.PRECIOUS: .venv/with-%.done
.venv/with-%.done: pyproject.toml constraints.txt
	@$(BIN)/python $(NEW_ENOUGH) || { \
		$(PYTHON) $(NEW_ENOUGH) || { \
			echo "edgeflex needs Python 3.11 or newer, and $(PYTHON) is older or missing."; \
			echo "Install one, and name it: make PYTHON=python3.13"; exit 1; }; \
		$(PYTHON) -m venv --clear .venv; }
	@$(BIN)/python -c 'import pip' 2> /dev/null || $(BIN)/python -m ensurepip
	@echo "Installing edgeflex and its dependencies into .venv"
	@$(INSTALL) -c constraints.txt $(call project,$*) || { \
		test -z "$(STRICT)" && test "$(call without_torch,$*)" != "$*" && { \
			echo "That failed. Trying with any release of torch."; \
			$(INSTALL) $(call project,$*) || { \
				echo "That failed too. Trying without torch."; \
				$(INSTALL) $(call project,$(call without_torch,$*)) && \
				echo "Installed without torch, so without Figure 4e and the training of rl. To try again: rm $@"; \
			}; }; }
	@touch "$@"
