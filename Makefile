# Every target installs what is missing, and runs the code of this checkout.
ROOT := $(dir $(abspath $(lastword $(MAKEFILE_LIST))))
RUN := cd "$(ROOT)" && scripts/run
# The tests' meshes are small, so their kernels take longer to optimise than to run.
PYTEST := env PYOP2_CFLAGS=-O1 python -m pytest -n 2 --dist worksteal

.PHONY: demo test pairs lint install bench paper

demo:  # the notched plate, with and without backtracking
	@$(RUN) python demos/notched_tension.py $(ARGS)

test:
	@$(RUN) $(PYTEST) -m "not slow" $(ARGS)

pairs:  # the slow tests, and every pair of features on the meshes of these seeds
	@$(RUN) env SEEDS="$(or $(SEEDS),0 1 2)" $(PYTEST) -m slow $(ARGS)

lint:
	@$(RUN) sh -c 'python -m ruff check . && python -m ruff format --check . && python -m mypy firedrake_pf'
	@$(RUN) python -c 'from importlinter.cli import lint_imports_command as main; main()' --no-cache --no-logo

install:
	@$(RUN) python -c 'import sys, firedrake_pf; print("firedrake_pf is ready in", sys.prefix)'

bench:  # our solver beside a plain script and PhaseFieldX
	@$(RUN) python benchmarks/compare.py $(ARGS)

paper:  # every experiment at full size
	@$(RUN) python demos/all_experiments.py $(ARGS)
