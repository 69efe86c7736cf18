# shellcheck shell=bash
# shellcheck disable=SC2034 # common.sh reads what is set here
# What a job takes from the place where it was submitted, and what it must not.

# ask_slurm: set job, requeues, tasks and threads. A job that was submitted from inside another
# has that one's SLURM_ARRAY_JOB_ID, SLURM_RESTART_COUNT and so on, wherever it has none itself.
ask_slurm() {
  local pause number
  for pause in 0 5 30; do
    sleep "$pause"
    # One task of an array has the array's own number, which names all its tasks.
    while read -r number job requeues tasks threads; do
      [[ $number != "$SLURM_JOB_ID" ]] || return 0
    done < <(squeue --noheader --jobs="$SLURM_JOB_ID" --states=all \
      --Format=JobID:40,JobArrayID:40,RestartCnt,NumTasks,cpus-per-task)
  done
  job=$SLURM_JOB_ID
  return 1
}

# Some versions of SLURM leave --ntasks out of their count, and others' SLURM_NTASKS in the job.
count_ranks() {
  all_ranks=$tasks
  if ((SLURM_JOB_NUM_NODES <= ${SLURM_NTASKS:-0} && SLURM_NTASKS < tasks)); then
    all_ranks=$SLURM_NTASKS
    say "SLURM_NTASKS leaves $((tasks - all_ranks)) of the job's $tasks tasks idle."
  fi
}

# srun takes these variables as options, and mpirun starts its daemons by srun.
forget_submitting_job() {
  [[ $job == *_* ]] || unset "${!SLURM_ARRAY_@}"
  # Without them a step has all that the job has. Two that disagree are fatal.
  unset "${!SLURM_MEM_PER_@}" "${!SLURM_GPUS@}" SLURM_TRES_PER_TASK SLURM_RESTART_COUNT
  export SLURM_NTASKS=$all_ranks SLURM_NPROCS=$all_ranks
  export SLURM_CPUS_PER_TASK=$threads SRUN_CPUS_PER_TASK=$threads

  # Only a step has the _TYPE variables, so a binding that the user has asked for stays.
  [[ ! -v SLURM_CPU_BIND_TYPE ]] || unset "${!SLURM_CPU_BIND@}"
  [[ ! -v SLURM_MEM_BIND_TYPE ]] || unset "${!SLURM_MEM_BIND@}"
  [[ ! -v SLURM_STEP_ID ]] || unset "${!SLURM_STEP@}" SLURM_DISTRIBUTION SLURM_LABELIO
  # With these, MPI would look for the launcher of the rank that submitted this job.
  if [[ -v PMIX_RANK || -v PMI_RANK ]]; then
    local name
    for name in "${!PMIX_@}"; do [[ $name == PMIX_MCA_* ]] || unset "$name"; done
    unset "${!PMI_@}" "${!OMPI_COMM_WORLD_@}" OMPI_UNIVERSE_SIZE \
      "${!OMPI_MCA_ess@}" "${!OMPI_MCA_orte_@}" OMPI_MCA_pmix
  fi
}

# srun would otherwise apply sbatch's --export again, and drop all that this script sets.
export_to_ranks() {
  [[ ,${SLURM_EXPORT_ENV:-ALL}, == *,[Aa][Ll][Ll],* ]] ||
    say "--export or SBATCH_EXPORT is set: CASE and the others come from it, or from the header."
  export SLURM_EXPORT_ENV=ALL SRUN_EXPORT_ENV=ALL
}

# --export=NIL gives a job neither. Bash has defaults, but does not pass them on.
ensure_path_and_home() {
  local home=~
  export PATH HOME=$home
}
