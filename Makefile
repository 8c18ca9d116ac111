# Each target does its own set-up. To use an environment of your own: make VENV=path ...
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
VALIDATORS := $(VENV)/validators
NODE_PEERS := tests/peers/node_modules/.installed
CLIENTS := tests/clients/node_modules/.installed
BENCH_PEERS := benchmarks/node_modules/.installed
# The tests start the gateway hundreds of times, and each start would compile it anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint soak fuzz mutate bench docs wheels check-deploy check-clients check-host clean

demo: $(INSTALLED)
	$(BIN)/gateway demo

# The tests mostly wait for ports, so more workers than cores pay off.
test: $(INSTALLED) $(NODE_PEERS)
	.ci/need mbpoll chromium ser2net
	$(BIN)/pytest -q -n 6 --dist worksteal

# A million exchanges under faults; fails unless memory, tasks and descriptors stay flat.
# Then ten million client operations in the simulation.
soak: $(INSTALLED)
	$(BIN)/python -m tests.faults soak
	$(BIN)/python -m tests.simulation --operations 10000000 --jobs $$(nproc)

# On an otherwise idle machine. Some rows only: make bench ONLY='reads idle'
bench: $(INSTALLED) $(BENCH_PEERS)
	.ci/need gcc libc6-dev libmodbus-dev
	$(BIN)/python -m benchmarks $(ONLY)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	$(BIN)/python docs/generate.py

# make fuzz FUZZ_SECONDS=600 FUZZ_TARGETS='rtm03 site'
FUZZ_SECONDS ?= 30
fuzz: $(VENV)/.fuzz-installed
	$(BIN)/python -m tests.fuzz --seconds $(FUZZ_SECONDS) $(FUZZ_TARGETS)

$(VENV)/.fuzz-installed: $(INSTALLED)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[fuzz]'
	touch $@

# Some areas only: make mutate ONLY='state commands'
mutate: $(VENV)/.mutate-installed
	$(BIN)/python -m tests.mutation $(ONLY)

$(VENV)/.mutate-installed: $(INSTALLED)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[mutate]'
	touch $@

# All that an offline install needs. For another kind of host, pass pip's options for it:
# make wheels FOR='--platform manylinux2014_aarch64 --python-version 3.11'
KIT := dist/gateway-offline
wheels: $(INSTALLED)
	rm -rf $(KIT)/wheels $(KIT)/host
	$(BIN)/python -m build --wheel --no-isolation --outdir $(KIT)/wheels
	$(BIN)/pip download --quiet --disable-pip-version-check --only-binary :all: $(FOR) \
		-c constraints.txt --dest $(KIT)/wheels pip $(KIT)/wheels/*.whl
	cp -R deploy/install.sh deploy/host constraints.txt docs/deployment.md $(KIT)
	cd $(KIT) && sha256sum install.sh host/* wheels/* >SHA256SUMS

check-deploy: wheels $(VALIDATORS)/.installed
	.ci/need git kubectl shellcheck strace systemd udev
	KIT=$(abspath $(KIT)) VALIDATORS=$(abspath $(VALIDATORS))/bin \
		$(BIN)/pytest -q -n 2 --timeout 900 tests/deploy/check_*.py

# FUXA and Node-RED read and write over both protocols.
check-clients: $(INSTALLED) $(CLIENTS)
	$(BIN)/pytest -q --timeout 600 tests/clients/check_clients.py

# No package's script is run, since some download binaries. FUXA's SQLite is built here instead.
$(CLIENTS): tests/clients/package.json
	.ci/need npm g++ libsqlite3-dev
	npm install --ignore-scripts --no-package-lock --no-audit --no-fund --loglevel error --prefix $(<D)
	cd $(<D) && npm explore sqlite3 -- node-gyp rebuild --loglevel error --sqlite=/usr \
		--nodedir="$$(node -p 'path.resolve(process.execPath, "../..")')"
	touch $@

# As root on Debian 12, in emulated guests. Some steps only: make check-host ONLY='upgrade arm'
check-host: wheels
	.ci/need buildah e2fsprogs git mmdebstrap qemu-system-x86 qemu-user systemd
	$(BIN)/pytest -v --timeout 3600 $(patsubst %,tests/host/check_%.py,$(or $(ONLY),*))

$(VALIDATORS)/.installed: tests/deploy/validators.txt
	$(PYTHON) -m venv $(VALIDATORS)
	$(VALIDATORS)/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

%/node_modules/.installed: %/package.json
	.ci/need npm
	npm install --no-package-lock --no-audit --no-fund --loglevel error --prefix $*
	touch $@

clean:
	rm -rf .venv build dist tests/*/node_modules benchmarks/node_modules
