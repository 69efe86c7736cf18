#!/usr/bin/env bash
# Strong and weak scaling, with a table and a plot of each.
#SBATCH --job-name=fracpar-scaling
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=1
#SBATCH --exclusive
#SBATCH --time=01:00:00
# A run that was continued has the timings of its last part only.
#SBATCH --no-requeue
#SBATCH --output=slurm-%j.out

# The environment overrides these. Paths are relative to the job's working folder.
: "${CASE:=slurm/scaling.toml}"
: "${OUTPUT:=results/scaling}"
: "${STUDIES:=strong weak}" # strong scaling uses the case's own mesh
: "${WEAK_BOX:=512 512}"    # cells per direction on one rank
: "${RANKS:=}"              # such as "1 2 4"; by default doubling, up to all
: "${LAUNCHER:=srun}"     # or mpirun
: "${SRUN_MPI:=pmix}"     # one of `srun --mpi=list`
: "${FRACPAR_HOME:=$PWD}" # the checkout
: "${FRACPAR_PYTHON:=$FRACPAR_HOME/.venv/bin/python}"
: "${FIREDRAKE_CACHE_DIR:=results/kernel-cache}" # best where all nodes see it
: "${WARM_MESH:=}" # for a mesh from a file: a coarse one with the same tags
OPTIONS=("$@")     # for `fracpar run`, such as --set mesh.degree=2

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

read -ra studies <<<"$STUDIES"
read -ra counts <<<"$RANKS"
if ((${#counts[@]} == 0)); then
  for ((ranks = 1; ranks < all_ranks; ranks *= 2)); do counts+=("$ranks"); done
  counts+=("$all_ranks")
fi
for study in "${studies[@]}"; do
  [[ $study == strong || $study == weak ]] || refuse "STUDIES has '$study', not strong or weak."
done
for ranks in "${counts[@]}"; do
  if [[ ! $ranks =~ ^[1-9][0-9]*$ ]] || ((ranks > all_ranks)); then
    refuse "RANKS has '$ranks'; this job can run from 1 to $all_ranks."
  fi
done
[[ $WEAK_BOX =~ ^[1-9][0-9]*(\ +[1-9][0-9]*){0,2}$ ]] ||
  refuse "WEAK_BOX is '$WEAK_BOX'; it must be 1, 2 or 3 whole numbers with spaces between."

# All directions grow alike, so that the cells keep their shape.
weak_box() {
  awk -v ranks="$1" '{
    for (i = 1; i <= NF; i++) printf "%s%d", (i > 1 ? ", " : ""), $i * ranks ^ (1 / NF) + 0.5
  }' <<<"$WEAK_BOX"
}

warm_cache "${OPTIONS[@]}"
for study in "${studies[@]}"; do
  folders=()
  for ranks in "${counts[@]}"; do
    folder=$OUTPUT/$study/ranks-$ranks
    settings=(--set output.solution=false)
    [[ $study == strong ]] || settings+=(--set "mesh.box=[$(weak_box "$ranks")]")
    say "$study scaling, ranks $ranks"
    launch "$ranks" -m fracpar run "$CASE" -o "$folder" --overwrite \
      "${OPTIONS[@]}" "${settings[@]}" || exit
    folders+=("$folder")
  done
  "$FRACPAR_PYTHON" "$FRACPAR_HOME/slurm/scaling_report.py" "$study" "${folders[@]}" \
    -o "$OUTPUT/$study" || exit
done
