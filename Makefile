PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
DEBIAN_PACKAGES := mosquitto mosquitto-clients chromium gcc libc6-dev faketime openssl systemd gcc-avr avr-libc libsimavr-dev

.PHONY: demo test lint validate papers memory bench soak mutants lab-days rehearse wheels schemas imports system-packages

demo: $(VENV)/installed
	$(BIN)/stirwell demo

# The tests start hundreds of processes. Under PYTHONDONTWRITEBYTECODE, each would compile the source anew.
test: system-packages lint
	$(BIN)/python -m compileall -q controller plugins protocol
	$(BIN)/pytest --numprocesses 3

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate papers memory bench: export OPENBLAS_NUM_THREADS = 1

# The evidence in docs/validation.md. SEEDS=10 gives a quick look.
validate: $(VENV)/installed
	$(BIN)/python -m benchmarks.stop $(if $(SEEDS),--seeds $(SEEDS))
	$(BIN)/python -m benchmarks.cavity $(if $(SEEDS),--seeds $(SEEDS))
	$(BIN)/python -m benchmarks.real
	$(BIN)/python -m benchmarks.reach $(if $(SEEDS),--seeds $(SEEDS))
	$(BIN)/python -m benchmarks.plans $(if $(SEEDS),--seeds $(SEEDS))

papers: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.papers

memory: $(VENV)/installed
	$(BIN)/python -m benchmarks.memory

# The peers get an environment of their own, and never become dependencies.
PEERS := build/peers
bench: system-packages $(VENV)/installed-dev $(PEERS)/installed
	$(BIN)/python -m benchmarks.speed $(PEERS)/bin/python $(ROWS)

$(PEERS)/installed: benchmarks/speed/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

soak: system-packages $(VENV)/installed-dev
	$(BIN)/python -m tests.soak $(if $(SEED),--seed $(SEED))

# Removes each safeguard in turn, and fails unless a test notices. ONLY=chamber/ takes a part of them.
mutants: system-packages $(VENV)/installed-dev
	$(BIN)/python -m tests.mutants $(ONLY)

# A thousand random days in place of the few that `make test` has time for.
lab-days: $(VENV)/installed-dev
	STIRWELL_LAB_DAYS=$(or $(DAYS),1000) $(BIN)/pytest --timeout 0 tests/service/test_stateful.py

# The evidence in docs/install.md. It needs root, and takes about a quarter of an hour for each of SUITES="bookworm trixie".
rehearse:
	@.ci/install-debian debootstrap systemd-container git
	tests/deploy/rehearse.sh $(SUITES)

# Fails unless every dependency has a wheel for a 64-bit Raspberry Pi OS.
wheels: $(VENV)/installed
	for version in 3.11 3.12 3.13; do \
		$(BIN)/pip install --quiet --disable-pip-version-check --dry-run --ignore-installed --target build/wheels \
			--only-binary :all: --python-version $$version --constraint constraints.txt \
			$(foreach glibc,2014 _2_17 _2_24 _2_26 _2_27 _2_28 _2_34 _2_36,--platform manylinux$(glibc)_aarch64) . || exit; \
	done

schemas: $(VENV)/installed
	$(BIN)/python -m stirwell_protocol.schemas docs/schemas

# The figures in docs/speed.md. FILES=3600 needs 15 GB of disk.
imports: $(VENV)/installed
	$(BIN)/python -m benchmarks.imports $(if $(FILES),--files $(FILES))

system-packages:
	@.ci/install-debian $(DEBIAN_PACKAGES)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/installed
