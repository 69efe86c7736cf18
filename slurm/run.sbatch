#!/usr/bin/env bash
# One run, which saves before its time limit and requeues itself until it is done.
#SBATCH --job-name=fracpar
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
# The warning's seconds must cover one level or adaptation step, and one checkpoint.
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=slurm-%j.out

# The environment overrides these. Paths are relative to the job's working folder.
: "${CASE:=demos/paper.toml}"
: "${OUTPUT:=results/$(basename -- "$CASE" .toml)}"
: "${MAX_REQUEUES:=50}"
: "${LAUNCHER:=srun}"     # or mpirun
: "${SRUN_MPI:=pmix}"     # one of `srun --mpi=list`
: "${FRACPAR_HOME:=$PWD}" # the checkout
: "${FRACPAR_PYTHON:=$FRACPAR_HOME/.venv/bin/python}"
: "${FIREDRAKE_CACHE_DIR:=results/kernel-cache}" # best where all nodes see it
: "${WARM_MESH:=}" # for a mesh from a file: a coarse one with the same tags
OPTIONS=("$@")     # for `fracpar run`, such as --set mesh.degree=2 --groups 2

load_modules() {
  : # such as: module load firedrake
}

# ---- End of the header ----

# Not found by $0, which is SLURM's spooled copy of this script.
# shellcheck source-path=SCRIPTDIR source=common.sh
source "$FRACPAR_HOME/slurm/common.sh" || {
  echo "Set FRACPAR_HOME to the fracpar checkout." >&2
  exit 2
}
start_job
warm_cache "${OPTIONS[@]}"
run_until_done "$OUTPUT" "${OPTIONS[@]}"
