# shellcheck shell=bash
# What the job scripts share. They source it after their header; it needs no editing.

readonly BAD_INPUT=2 STOPPED=75
readonly RESEND_SECONDS=10 ROLL_CALL_SECONDS=60

# shellcheck source-path=SCRIPTDIR source=environment.sh
source "$FRACPAR_HOME/slurm/environment.sh" || return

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
  ensure_path_and_home
  # A site may have SLURM's own commands in a module.
  command -v squeue >/dev/null || load_modules
  ask_slurm || { say "squeue does not answer. Submit the job again." >&2 && exit 1; }
  count_ranks
  forget_submitting_job
  export_to_ranks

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

  export OMP_NUM_THREADS=$threads OPENBLAS_NUM_THREADS=$threads MKL_NUM_THREADS=$threads
  FIREDRAKE_CACHE_DIR=$(realpath -m -- "$FIREDRAKE_CACHE_DIR")
  export FIREDRAKE_CACHE_DIR
  # Many nodes must not write to loopy's SQLite files. PyOP2 caches loopy's results anyway.
  export LOOPY_NO_CACHE=${LOOPY_NO_CACHE:-1}
  # A file server keeps the lock of a node that has died, until it gives that node up.
  ((requeues == 0)) || export FRACPAR_LOCK_WAIT=${FRACPAR_LOCK_WAIT:-600}
  say "start $((requeues + 1)): $CASE, $LAUNCHER on $SLURM_JOB_NODELIST," \
    "ranks $all_ranks, threads $threads"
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

# The launcher may fail minutes before SLURM notices that a node is dead.
has_lost_a_node() {
  local nodes=$SLURM_JOB_NUM_NODES
  ((nodes > 1)) && ! timeout --kill-after=5 "$ROLL_CALL_SECONDS" srun --mpi=none --overlap \
    --nodes="$nodes" --ntasks="$nodes" --ntasks-per-node=1 true </dev/null
}

is_being_ended() {
  # SIGTERM may reach the ranks before this shell, and scontrol requeues even a cancelled job.
  local state
  state=$(squeue --noheader --states=all --jobs="$job" --format=%T)
  ((cancelled)) || [[ -n $state && $state != RUNNING ]]
}

finish() {
  say "ended with exit code $1"
  exit "$1"
}

give_up() {
  say "not requeued: $*" >&2
  exit "$STOPPED"
}

requeue() {
  ((requeues < MAX_REQUEUES)) ||
    give_up "MAX_REQUEUES = $MAX_REQUEUES is reached. Submit it again to continue."
  say "requeueing"
  scontrol requeue "$job" || give_up "SLURM refused. Submit it again to continue."
  exit "$STOPPED"
}

leave_if_ended() {
  is_being_ended || return 0
  say "SLURM is ending this start. Unless it requeues the job, submit it again to continue." >&2
  exit "$STOPPED"
}

# run_until_done FOLDER OPTION...: run or continue the case, then exit or requeue the job.
run_until_done() {
  local folder=$1 before status
  shift
  # A start that wrote no checkpoint leaves this mark. The next removes it, however that one ends.
  local stalled=$folder/.stalled-$job has_stalled=0
  [[ ! -e $stalled ]] || has_stalled=1
  rm -f -- "$stalled"

  before=$(checkpoint_identity "$folder")
  launch "$all_ranks" -m fracpar run "$CASE" -o "$folder" --restart "$@"
  status=$?

  case $status in
    0 | 2 | 3) finish "$status" ;;
  esac
  leave_if_ended
  # The warning kills a rank that is just starting, or its compiler, so after it any other code is
  # tried again. A real fault comes back in the next start, before its warning.
  if ((status != STOPPED && !warned)); then
    has_lost_a_node || finish "$status"
    say "a node does not answer"
    leave_if_ended
  elif [[ $(checkpoint_identity "$folder") == "$before" ]]; then
    ((!has_stalled)) || give_up "two starts in a row wrote no checkpoint. Raise --time."
    { mkdir -p -- "$folder" && touch -- "$stalled"; } || give_up "$folder cannot be written to."
  fi
  requeue
}
