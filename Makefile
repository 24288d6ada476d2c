PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed
SLIM := $(VENV)/installed-slim
FLOORS := .venv-floors
TORCH_BACKEND ?= --torch-backend cpu
# Tests wait for servers about half of the time, so two cores serve four workers.
WORKERS ?= 4
# With every core busy, more threads only cost time, in torch and in the Go programs alike.
FRUGAL := OMP_NUM_THREADS=1 GOMAXPROCS=1 GOGC=300

.DEFAULT_GOAL := help
.PHONY: help install demo demo-stop test lint generate lock lab lab-check chaos bench kind-e2e node-check onos-check
.PHONY: core-check test-fast test-newest install-slim upgrade-check floors

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "  %-13s %s\n", $$1, $$2}' Makefile

install-slim: $(SLIM) ## Install the commands into .venv, without torch

install: $(INSTALLED) ## Install everything into .venv: torch and the development tools too

$(SLIM): pyproject.toml testbed/bootstrap.py
	@$(PYTHON) -I testbed/bootstrap.py --slim $(VENV)
	@touch $@

$(INSTALLED): pyproject.toml testbed/bootstrap.py
	@$(PYTHON) -I testbed/bootstrap.py --everything $(VENV)
	@touch $@ $(SLIM)

demo: $(if $(filter paper,$(METHOD)),$(INSTALLED),$(SLIM)) ## Admit, refuse and end slices on a local API server (KEEP=1, METHOD=paper)
	@$(BIN)/python -m testbed.demo $(if $(METHOD),--method='$(METHOD)') $(if $(filter-out 0,$(KEEP)),--keep)

demo-stop: $(SLIM) ## End a demo that KEEP=1 left up
	@$(BIN)/python -m testbed.demo --stop

test: $(INSTALLED) ## Run the tests, and name any that this machine cannot run
	$(BIN)/python -m testbed.servers.binaries >/dev/null
	$(FRUGAL) $(BIN)/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder --ignore tests/lab $(ARGS)
	$(BIN)/pytest tests/lab

test-newest: $(INSTALLED) ## Run the tests on the newest Kubernetes and Helm, which Go has to build
	TESTBED_PROGRAMS=source $(MAKE) test

test-fast: $(INSTALLED) ## Run the tests that start no process and need no torch
	CI= $(FRUGAL) $(BIN)/pytest -p tests.fast -n 2 --dist loadfile -rfE $(ARGS)

lint: $(INSTALLED) ## Check style, types and layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

generate: $(INSTALLED) ## Write the CRDs, the references and the chart's generated files
	$(BIN)/python -m testbed.generate

lock: $(INSTALLED) ## Pin the images' dependencies and the tests' programs anew
	$(BIN)/python -m testbed.servers.conda
	$(BIN)/pip install --quiet uv
	echo "# Written by \`make lock\`. It leaves out what only torch's CUDA build needs." >requirements.lock
	$(BIN)/uv pip compile --quiet --no-header --no-annotate --python-version 3.11 \
		--python-platform linux pyproject.toml | grep -Ev '^(nvidia|cuda|triton)' >>requirements.lock
	echo "# Written by \`make lock\`: requirements.lock without torch and what only it needs." >requirements-slim.lock
	$(BIN)/python -I testbed/bootstrap.py --list-slim | $(BIN)/uv pip compile --quiet --no-header --no-annotate \
		--python-version 3.11 --python-platform linux --constraint requirements.lock - >>requirements-slim.lock
	echo hatchling | $(BIN)/uv pip compile --quiet --no-header --no-annotate --python-version 3.11 - >build.lock

lab: $(INSTALLED) ## Start the packet lab and leave it up (Linux, root)
	@$(BIN)/python -m testbed.lab

lab-check: $(INSTALLED) ## Measure enforcement and promises with real packets (Linux, root)
	@$(BIN)/python -m testbed.lab.check $(ARGS)

chaos: $(INSTALLED) ## Inject faults, and check that nothing is oversold or lost
	@$(BIN)/python -m testbed.chaos $(ARGS)

bench: $(INSTALLED) ## Run the benchmarks
	$(BIN)/python -m benchmarks.allocation
	$(BIN)/python -m benchmarks.captures
	$(BIN)/python -m benchmarks.load

upgrade-check: $(INSTALLED) ## Upgrade from each earlier release and roll back, with slices alive
	@$(BIN)/python -m testbed.upgrade $(ARGS)

kind-e2e: $(INSTALLED) ## Run the scenarios on a kind cluster (needs Docker)
	@$(BIN)/python -m testbed.e2e.kind $(ARGS)

node-check: $(INSTALLED) ## Run the chart on a real kubelet in an emulated guest (Linux, root)
	@$(BIN)/python -m testbed.node $(ARGS)

core-check: $(INSTALLED) ## Sell slices on a real Open5GS: OPEN5GS=DIR, and UERANSIM=DIR or SRSRAN=DIR (Linux, root)
	@$(BIN)/python -m testbed.core $(if $(OPEN5GS),--open5gs='$(OPEN5GS)') \
		$(if $(UERANSIM),--ueransim='$(UERANSIM)') $(if $(SRSRAN),--srsran='$(SRSRAN)') $(ARGS)

onos-check: $(INSTALLED) ## Check ONOS=URL, or IMAGE=NAME with Docker, against what the operator relies on
	$(BIN)/pytest tests/contract $(if $(IMAGE),--onos-image='$(IMAGE)',--onos='$(ONOS)')

floors: $(INSTALLED) ## Test with the lowest versions that pyproject.toml allows
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --clear --seed --python $(BIN)/python $(FLOORS)
	$(BIN)/uv pip install --python $(FLOORS) $(TORCH_BACKEND) --resolution lowest-direct -e '.[train,evaluate]'
	$(BIN)/uv pip install --python $(FLOORS) $(TORCH_BACKEND) -e '.[dev]'
	$(FLOORS)/bin/python -m testbed.servers.binaries >/dev/null
	OMP_NUM_THREADS=1 $(FLOORS)/bin/pytest -n 2 --dist loadfile --ignore tests/lab --ignore tests/shipping \
		-k 'not little_memory' $(ARGS)
