# MPI=system uses the MPI on the PATH instead of the mpich wheel, in an environment of its own.
MPI ?= mpich
PYTHON ?= python3
RANKS ?= 4

ifeq ($(MPI),system)
VENV := .venv-system
MPI_EXTRA :=
else
VENV := .venv
MPI_EXTRA := ,mpich
endif

export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
export MPIEXEC_TIMEOUT ?= 600
# Open MPI needs leave to start more ranks than there are cores (versions 4 and 5).
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe

RUN := $(VENV)/bin/python -m
BUILD_INPUTS := pyproject.toml setup.py $(wildcard $(addprefix pint_mpi/_kernels/*.,pyx pxi h))

.PHONY: run test test-slow lint lint-scripts test-slurm test-image clean

run: $(VENV)/has-mesh,plot
	env mpirun -n $(RANKS) $(RUN) pint_mpi.solve

# Two runs, because the tests that start mpirun need a parent that has not started MPI itself.
test: $(VENV)/has-dev
	$(RUN) pytest -m "not slow" --numprocesses 2 tests/serial
	$(RUN) pytest -m "not slow" tests/processes

test-slow: $(VENV)/has-dev
	$(RUN) pytest -m slow --numprocesses 2 tests/serial
	$(RUN) pytest -m slow tests/processes

lint: $(VENV)/has-dev
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

lint-scripts: $(VENV)/has-lint
	$(VENV)/bin/shellcheck --external-sources .ci/run slurm/*.s* tests/cluster/*.sh
	$(VENV)/bin/hadolint docker/Dockerfile

# These two need root, and install system packages.
test-slurm: $(VENV)/has-dev
	bash tests/cluster/slurm.sh $(RUN) pytest tests/cluster

test-image: $(VENV)/has-mesh,plot
	bash tests/cluster/image.sh

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: $(BUILD_INPUTS) | $(VENV)/bin/python
	$(RUN) pip install --quiet --editable ".[$*$(MPI_EXTRA)]"
	$(RUN) compileall -q pint_mpi
	touch $@

clean:
	rm -rf .venv .venv-system build dist *.egg-info *.so
