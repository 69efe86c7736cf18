BIN := .venv/bin
# Lets mpiexec run in a container, and with more ranks than cores (Open MPI 4, then 5).
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe
export OMP_NUM_THREADS := 1
# The tests start Python hundreds of times; containers often set this.
unexport PYTHONDONTWRITEBYTECODE
MPIEXEC ?= mpiexec
PYTEST = $(BIN)/python -m pytest -q --color=no -m "$(SELECTED)"

.PHONY: setup demo test test-all lint docs

setup:
	@scripts/setup.sh

demo: setup
	timeout 1800 $(MPIEXEC) -n 2 $(BIN)/fracpar run demos/paper.toml -o results/paper --overwrite
	$(BIN)/fracpar plot results/paper

test: SELECTED := parallel[match] and not slow
test-all: SELECTED := parallel[match]
test test-all: setup
	@$(BIN)/python -c 'import gmsh' 2>/dev/null || scripts/system-packages.sh .venv/setup.log \
	  libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1
	timeout 2400 $(PYTEST) -n 2 --dist worksteal
	@for ranks in 2 3 4; do \
	  echo "Tests on $$ranks ranks"; \
	  OMPI_MCA_mpi_yield_when_idle=1 timeout 1200 $(MPIEXEC) -n $$ranks $(PYTEST) -x || exit 1; \
	done

# From scratch each time: Sphinx warns only of the pages that it reads anew.
docs: setup
	rm -rf build/docs
	timeout 600 $(BIN)/python -m sphinx -q --fail-on-warning docs build/docs
	@echo "The manual is at build/docs/index.html"

lint: setup docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/shellcheck -x .ci/run scripts/*.sh $(filter-out %.py %.md %.toml %__pycache__,$(wildcard slurm/*))
