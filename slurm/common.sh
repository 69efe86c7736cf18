# shellcheck shell=bash
# What the job scripts share. They source it after their header; it needs no editing.

readonly BAD_INPUT=2 STOPPED=75
readonly RESEND_SECONDS=10

say() { echo "$(date '+%F %T') job $job: $*"; }

refuse() {
  say "$*" >&2
  exit "$BAD_INPUT"
}

start_job() {
  warned=0 cancelled=0
  trap 'warned=1' USR1
  trap 'cancelled=1' TERM
  job=${SLURM_JOB_ID:?Submit this script with sbatch.}
  # One task of an array has the array's own number, which would name all its tasks.
  [[ -z ${SLURM_ARRAY_JOB_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

  load_modules || refuse "load_modules failed."
  set -u # only now: module commands often read unset variables

  [[ $LAUNCHER == srun || $LAUNCHER == mpirun ]] ||
    refuse "LAUNCHER is '$LAUNCHER'; it must be srun or mpirun."
  command -v "$FRACPAR_PYTHON" >/dev/null ||
    refuse "There is no $FRACPAR_PYTHON. Run 'make setup', or set FRACPAR_PYTHON."
  [[ -f $CASE ]] || refuse "There is no case file $CASE. Set CASE."

  local option
  for option in "${OPTIONS[@]}"; do
    case $option in
      -o | --output | --output=*) refuse "Set OUTPUT in place of $option." ;;
      --overwrite | --restart) refuse "Leave $option out. To start afresh, set another OUTPUT." ;;
    esac
  done

  all_ranks=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * ${SLURM_NTASKS_PER_NODE:-1}))}
  threads=${SLURM_CPUS_PER_TASK:-1}
  export OMP_NUM_THREADS=$threads OPENBLAS_NUM_THREADS=$threads MKL_NUM_THREADS=$threads
  FIREDRAKE_CACHE_DIR=$(realpath -m -- "$FIREDRAKE_CACHE_DIR")
  export FIREDRAKE_CACHE_DIR
  say "start $((${SLURM_RESTART_COUNT:-0} + 1)): $LAUNCHER, ranks $all_ranks, threads $threads"
}

# supervise COMMAND...: run it, pass SIGUSR1 on to it, and return its status.
supervise() {
  ((!warned && !cancelled)) || return "$STOPPED"
  # In the background, because bash runs no trap while it waits for a foreground command.
  "$@" </dev/null &
  local child=$! next_signal=0
  ((warned || cancelled)) || wait "$child"
  while kill -0 "$child" 2>/dev/null; do
    # Repeated, since a launcher that has not yet started its ranks may drop it.
    # Never SIGTERM: Open MPI's mpirun kills the ranks a second after that.
    if ((warned && SECONDS >= next_signal)); then
      kill -USR1 "$child" 2>/dev/null
      next_signal=$((SECONDS + RESEND_SECONDS))
    fi
    sleep 0.2
  done
  wait "$child"
}

# launch RANKS ARGUMENT...: run Python on that many ranks.
launch() {
  local ranks=$1 starter
  shift
  if [[ $LAUNCHER == srun ]]; then
    local nodes=$(((ranks * SLURM_JOB_NUM_NODES + all_ranks - 1) / all_ranks))
    # Killing the other ranks when the first exits would hide the exit code behind a signal.
    # --overlap spares a wait for SLURM to release the CPUs of the step before.
    starter=(srun --mpi="$SRUN_MPI" --nodes="$nodes" --ntasks="$ranks"
      --cpus-per-task="$threads" --kill-on-bad-exit=0 --wait=60 --overlap)
  else
    starter=(mpirun -n "$ranks")
    ((threads == 1)) || starter+=(--bind-to none) # else a rank's threads may share one core
  fi
  supervise "${starter[@]}" "$FRACPAR_PYTHON" -P "$@"
}

# warm_cache OPTION...: a failure only costs time, and the run itself reports a bad case.
warm_cache() {
  launch 1 "$FRACPAR_HOME/slurm/warm_cache.py" "$WARM_MESH" "$CASE" "$@" ||
    say "the kernel cache was not warmed"
}

# Each checkpoint is a new file.
checkpoint_identity() { stat -c '%i %y' -- "$1/checkpoint.h5" 2>/dev/null; }

is_being_ended() {
  # SIGTERM may reach the ranks before this shell, and scontrol requeues even a cancelled job.
  local state
  state=$(squeue --noheader --states=all --jobs="$job" --format=%T)
  ((cancelled)) || [[ -n $state && $state != RUNNING ]]
}

give_up() {
  say "not requeued: $*" >&2
  exit "$STOPPED"
}

# run_until_done FOLDER OPTION...: run or continue the case, then exit or requeue the job.
run_until_done() {
  local folder=$1 before status
  shift
  before=$(checkpoint_identity "$folder")
  launch "$all_ranks" -m fracpar run "$CASE" -o "$folder" --restart "$@"
  status=$?

  # The warning kills a rank that is just starting, or its compiler, so after it any code but
  # these three is tried again. A real fault comes back in the next start, before its warning.
  local stalled=$folder/.stalled-$job
  if ((status == 0 || status == 2 || status == 3 || (status != STOPPED && !warned))); then
    rm -f -- "$stalled"
    say "ended with exit code $status"
    exit "$status"
  fi

  ! is_being_ended || give_up "SLURM is ending the job. Submit it again to continue."
  if [[ $(checkpoint_identity "$folder") != "$before" ]]; then
    rm -f -- "$stalled"
  elif [[ -e $stalled ]]; then
    rm -f -- "$stalled"
    give_up "two starts in a row wrote no checkpoint. Raise --time."
  else
    { mkdir -p -- "$folder" && touch -- "$stalled"; } || give_up "$folder cannot be written to."
  fi
  ((${SLURM_RESTART_COUNT:-0} < MAX_REQUEUES)) ||
    give_up "MAX_REQUEUES = $MAX_REQUEUES is reached. Submit it again to continue."

  say "requeueing"
  scontrol requeue "$job" || give_up "SLURM refused. Submit it again to continue."
  exit "$STOPPED"
}
