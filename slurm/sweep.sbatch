#!/usr/bin/env bash
# One array task for each exponent. Each saves before its time limit and requeues itself.
#SBATCH --job-name=fracpar-sweep
# Positions in EXPONENTS, from 0.
#SBATCH --array=0-4
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
# The warning's seconds must cover one level or adaptation step, and one checkpoint.
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=slurm-%A_%a.out

# The environment overrides these. Paths are relative to the job's working folder.
: "${CASE:=demos/paper.toml}"
: "${EXPONENTS:=0.001 0.003 0.01 0.03 0.1}"
: "${OUTPUT:=results/$(basename -- "$CASE" .toml)-sweep}" # gets a folder for each exponent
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

read -ra exponents <<<"$EXPONENTS"
[[ -n ${SLURM_ARRAY_TASK_ID:-} ]] || refuse "This script needs --array."
((SLURM_ARRAY_TASK_ID < ${#exponents[@]})) ||
  refuse "EXPONENTS has no position $SLURM_ARRAY_TASK_ID. Use --array=0-$((${#exponents[@]} - 1))."
((${SLURM_ARRAY_TASK_COUNT:-1} >= ${#exponents[@]})) ||
  say "warning: --array covers ${SLURM_ARRAY_TASK_COUNT:-1} of the ${#exponents[@]} EXPONENTS." >&2
exponent=${exponents[SLURM_ARRAY_TASK_ID]}

# The same exponent in every task, so that one of them warms the cache for all.
warm_cache "${OPTIONS[@]}" --set "problem.exponent=${exponents[0]}"
run_until_done "$OUTPUT/exponent-$exponent" "${OPTIONS[@]}" --set "problem.exponent=$exponent"
