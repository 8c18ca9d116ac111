# Each target does its own set-up. To use an environment of your own: make VENV=path ...
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
NODE_PEERS := tests/peers/node_modules/.installed

.PHONY: demo test lint soak fuzz bench docs wheels check-deploy clean

demo: $(INSTALLED)
	$(BIN)/gateway demo

# The tests mostly wait for ports, so more workers than cores pay off.
test: $(INSTALLED) $(NODE_PEERS)
	.ci/need mbpoll chromium
	$(BIN)/pytest -q -n 4 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

$(NODE_PEERS): tests/peers/package.json
	.ci/need npm
	npm install --no-package-lock --no-audit --no-fund --loglevel error --prefix tests/peers
	touch $@

clean:
	rm -rf .venv build dist tests/peers/node_modules
