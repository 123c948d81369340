PYTHON_VERSION := $(shell cat .python-version)
# The first of these that runs and has that version creates .venv. `make PYTHON=...` names another.
PYTHON_CANDIDATES = $(PYTHON) python$(PYTHON_VERSION) python3 python \
	"$$(uv python find --system $(PYTHON_VERSION) 2>/dev/null)" \
	"$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/$(PYTHON_VERSION)*/bin/python
VENV := .venv/.python-$(PYTHON_VERSION)
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet $(PIP_OPTIONS)
BENCHMARKS := $(filter-out benchmarks/stopwatch.py,$(sort $(wildcard benchmarks/*.py)))

.PHONY: install core demo test test-long test-sanitized test-install test-slurm lint tutorial bench

# With the developers' tools and every optional part. `make demo` takes only what users need.
install: core

# The decoder's C++ core, beside its source. It is compiled only if that has changed.
core: .venv/.installed
	$(BIN)/python hatch_build.py

$(VENV):
	@for python in $(PYTHON_CANDIDATES); do \
		case "$$("$$python" --version 2>/dev/null)" in "Python $(PYTHON_VERSION)."*) \
			"$$python" -m venv --clear .venv && touch $@; exit;; \
		esac; \
	done; \
	echo "ftqc needs Python $(PYTHON_VERSION): run 'uv python install $(PYTHON_VERSION)' or get it from python.org, then try again" >&2; \
	exit 1

.venv/.installed: pyproject.toml constraints.txt $(VENV)
	$(PIP) --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.usable

.venv/.usable: pyproject.toml constraints.txt $(VENV)
	$(PIP) --constraint constraints.txt --editable .
	touch $@

demo: .venv/.usable
	$(BIN)/ftqc workflow --configfile workflows/config.yaml

test: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal --quiet -m 'not long'

test-long: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal --quiet -m long

# The core's tests under the address and undefined-behaviour sanitizers, with GCC on Linux.
# Python keeps memory until it exits, so leaks are not looked for.
test-sanitized: .venv/.installed
	$(BIN)/python hatch_build.py build/sanitized
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=build/sanitized FTQC_TEST_CORE=core \
	$(BIN)/pytest --quiet --noconftest --capture=sys tests/decoding/test_core.py

# The wheel and git installs, in environments that fetch every dependency anew.
test-install: install
	FTQC_TEST_FRESH=1 $(BIN)/pytest --quiet tests/test_installed.py

# Needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
test-slurm: install
	FTQC_TEST_SLURM=1 $(BIN)/pytest --quiet tests/workflow/test_clusters.py -k slurm

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

tutorial: install
	$(BIN)/python -m tests.test_tutorial

bench: install
	$(PIP) --editable '.[bench]'
	for script in $(BENCHMARKS); do echo "== $$script"; $(BIN)/python $$script || exit; done
