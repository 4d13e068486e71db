# Each target sets up what it needs: a virtual environment, and the package built into it.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := Cargo.toml Cargo.lock pyproject.toml $(shell find rust -type f)

.PHONY: demo test combinations lint docs speed score dist

demo: $(VENV)/.built
	$(BIN)/python examples/demo.py

# With other seeds: make test ARGS="--seed-shift 3"
test: $(VENV)/.extra-test
	cargo test --locked
	$(BIN)/python -m pytest -n auto $(ARGS)

# More random combinations of arguments than `make test` tries. For the options: ARGS=--help
combinations: $(VENV)/.extra-test
	cd tests/contract && "$(abspath $(BIN))/python" -m combinations $(ARGS)

lint: $(VENV)/.extra-test $(VENV)/.extra-lint
	cargo fmt --all --check
	PYO3_PYTHON="$(abspath $(BIN))/python" cargo clippy --locked --workspace --all-targets -- -D warnings
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml kmga._core

# A broken link or docstring is an error.
docs: $(VENV)/.extra-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site
	@echo "Open site/index.html"

# A fixed OpenBLAS kernel would slow the peers down.
speed: $(VENV)/.extra-bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m pytest benches --benchmark-quiet
	$(BIN)/python benches/scaling.py
	$(BIN)/python benches/stack_scaling.py
	$(BIN)/python benches/constraint_overhead.py
	$(BIN)/python benches/large_constraints.py
	$(BIN)/python benches/optuna_sampler.py
	cargo run --quiet --locked --release --example pool_against_scope

# The working tree against a commit. For the options: make score ARGS=--help
score: $(VENV)/.extra-test
	$(BIN)/python benches/score.py $(ARGS)

# On Linux, zig links against glibc 2.17, so that the wheel installs on old clusters too.
PORTABLE := $(if $(filter Linux,$(shell uname)),--zig --compatibility manylinux2014)

dist: $(BIN)/maturin
	$(if $(PORTABLE),$(BIN)/python -m pip install --quiet "maturin[zig]")
	$(BIN)/maturin sdist --out dist
	PATH="$(abspath $(BIN)):$$PATH" maturin build --release --out dist $(PORTABLE)

# Nothing is built in isolation, so that Cargo can keep its cache. A dependency without a wheel, such
# as petab, is then built by this environment's setuptools, which Python supplies too old or not at all.
$(BIN)/maturin:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile "maturin>=1.9.4,<2" "setuptools>=77"

INSTALL := PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m pip install --quiet --no-compile --no-build-isolation --editable

$(VENV)/.built: $(SOURCES) | $(BIN)/maturin
	@echo "Compiling the Rust core and installing NumPy and SciPy: about two minutes on two cores."
	$(INSTALL) .
	touch $@

$(VENV)/.extra-%: $(VENV)/.built
	$(INSTALL) ".[$*]"
	touch $@
