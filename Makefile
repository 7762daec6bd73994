PYTHON ?= python3
BIN := .venv/bin
SPEED := select bank ridge kernel startup growth classifiers memory search functions prepare electrodes csp \
	sweep report subsets knn_search neighbours many_tables steps stream
QUALITY := bank cohort subjects graz panel defaults ia recovery montages permutations level alarms \
	fronts resting searches gradient regression probabilities speller flicker causal
# Each worker has a core, so further threads of BLAS would only wait for one.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
	--max-worker-restart 0
CARDS ?= T4 A100 L4 H100
CUDA ?= 12 13
# Colab's version, which needs Python 3.12.
JAX_FOR_CUDA13 := 0.11.1
GPU_CHECK = -m benchmarks.gpu $(CARDS) --only "$(ONLY)"
NEEDS_LINUX := @test "$$(uname)" = Linux || { echo "XLA's GPU compiler is built only for Linux"; exit 1; }
BENCHMARKS := $(addprefix quality.,$(QUALITY)) $(addprefix speed.,$(SPEED))

.PHONY: demo docs test test-slow test-all lint bench rehearse gpu-check gpu-check-12 gpu-check-13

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

gpu-check-%: export TF_CPP_MIN_LOG_LEVEL = 3
gpu-check: $(addprefix gpu-check-,$(CUDA))

gpu-check-12: .venv/cuda12/installed
	PYTHONPATH=.venv/cuda12 $(BIN)/python $(GPU_CHECK)

gpu-check-13: .venv/cuda13/installed
	.venv/cuda13/bin/python $(GPU_CHECK)

# XLA's compilers for NVIDIA cards, kept apart so that nothing else looks for one.
.venv/cuda12/installed: .venv/installed
	$(NEEDS_LINUX)
	rm -rf .venv/cuda12
	version=$$($(BIN)/python -c "import jaxlib; print(jaxlib.__version__)") && \
		.ci/install .venv --no-deps --target .venv/cuda12 \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@

.venv/cuda13/installed: .venv/installed
	$(NEEDS_LINUX)
	python=$$(.ci/python 3.12 3.13 3.14) && $$python -m venv --clear .venv/cuda13
	.ci/install .venv/cuda13 --editable . jax==$(JAX_FOR_CUDA13) jaxlib==$(JAX_FOR_CUDA13) \
		jax-cuda13-plugin==$(JAX_FOR_CUDA13) "nvidia-cuda-nvcc==13.*" "nvidia-nvvm==13.*"
	touch $@

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "jaxsel needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	.ci/install .venv --editable ".[dev]"
	touch $@
