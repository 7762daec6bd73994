PYTHON ?= python3
BIN := .venv/bin
SPEED := select bank ridge kernel startup growth classifiers memory search functions prepare electrodes csp \
	sweep report subsets knn_search
QUALITY := bank cohort subjects graz panel defaults ia recovery montages permutations level alarms \
	fronts resting
# Each worker has a core, so further threads of BLAS would only wait for one.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
	--max-worker-restart 0
CARDS ?= T4 A100
BENCHMARKS := $(addprefix quality.,$(QUALITY)) $(addprefix speed.,$(SPEED))

.PHONY: demo docs test test-slow test-all lint bench gpu-check rehearse

demo: .venv/installed
	$(BIN)/jaxsel demo -o demo

docs: .venv/installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

test: .venv/installed
	$(PYTEST)

test-slow: .venv/installed
	$(PYTEST) -m slow

test-all: .venv/installed
	$(PYTEST) -m ""

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[bench]"
	@missed=; for name in $(BENCHMARKS); do \
		$(BIN)/python -m benchmarks.$$name || missed="$$missed $$name"; \
	done; test -z "$$missed" || { echo "Failed or missed a target:$$missed"; exit 1; }

rehearse: .venv/installed
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT && \
		$(BIN)/python -m benchmarks.on_gpu --rehearse --minutes 15 -o "$$folder"

gpu-check: .venv/gpu/installed
	PYTHONPATH=.venv/gpu TF_CPP_MIN_LOG_LEVEL=3 $(BIN)/python -m benchmarks.gpu $(CARDS) --only "$(ONLY)"

# XLA's compiler for NVIDIA cards, kept apart so that nothing else looks for one.
.venv/gpu/installed: .venv/installed
	@test "$$(uname)" = Linux || { echo "XLA's GPU compiler is built only for Linux"; exit 1; }
	rm -rf .venv/gpu
	version=$$($(BIN)/python -c "import jaxlib; print(jaxlib.__version__)") && \
		.ci/install .venv --no-deps --target .venv/gpu \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "jaxsel needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	.ci/install .venv --editable ".[dev]"
	touch $@
