"""What the job scripts tell SLURM and the ranks. A shell script records that in Python's place."""

import os
import shlex

import pytest
from job_scripts import RESULTS, ROOT, exporting
from slurm_cluster import Job

STAND_IN = """#!/bin/bash
if [[ $2 == *warm_cache.py ]]; then
  [[ -z ${SLOW_WARMING:-} ]] || { echo warming && exec sleep 60; }
  exit 0
fi
[[ $1 == -P ]] || exec echo "reporting ${*:2}"
echo "solving on $(hostname) with $OMP_NUM_THREADS threads: ${*:5}"
echo "has ${MODULE:-nothing}, $FIREDRAKE_CACHE_DIR, $(printenv HOME) and $(printenv PATH)"
[[ -z ${SAVES:-} ]] || { mkdir -p "$OUTPUT" && touch "$OUTPUT/checkpoint.h5"; }
if [[ -n ${NEEDS_PEER:-} && $SLURM_JOB_NODELIST == "node[1-2]" ]]; then
  until [[ -e "peer is gone" ]]; do sleep 0.1; done
  exit 1
fi
exit "${STATUS:-0}"
"""
LAUNCHERS = ["srun", "mpirun"]


@pytest.fixture
def variables(variables, work):
    (work / "stand in").write_text(STAND_IN)
    (work / "stand in").chmod(0o755)
    return variables | {"FRACPAR_PYTHON": work / "stand in"}


def test_other_exit_codes_end_the_job(submit):
    jobs = {code: submit("run.sbatch", sbatch=["--nodes=2"], STATUS=code) for code in (0, 1, 2, 3)}
    for status, job in jobs.items():
        assert job.outcome() == ("FAILED" if status else "COMPLETED", status, 0), job.log


def test_requeueing_ends_without_progress_or_at_the_limit(submit):
    warming = submit("run.sbatch", SLOW_WARMING=1, OUTPUT="stalled")
    saving = submit("run.sbatch", STATUS=75, SAVES=1, MAX_REQUEUES=2)
    for start in (1, 2):
        warming.wait_for_log("warming", times=start)
        warming.warn()
        saving.wait_for_log("solving", times=start)
    assert warming.outcome() == ("FAILED", 75, 1), warming.log
    assert "two starts in a row wrote no checkpoint" in warming.log
    assert "solving" not in warming.log
    assert saving.outcome() == ("FAILED", 75, 2), saving.log
    assert "MAX_REQUEUES = 2 is reached" in saving.log


def test_a_job_that_loses_a_node_goes_on_with_another(cluster, submit, work):
    job = submit("run.sbatch", ranks=2, sbatch=["--nodes=2"], LAUNCHER="mpirun", NEEDS_PEER=1)
    job.wait_for_log("solving", times=4)
    cluster.kill("node2")
    (work / "peer is gone").touch()
    job.wait_for_log("requeueing")
    cluster.set_state("node2", "DOWN")  # as SLURM does by itself, after SlurmdTimeout
    assert job.outcome() == ("COMPLETED", 0, 1), job.log
    assert "a node does not answer" in job.log
    assert "mpirun on node[1,3], ranks 4" in job.log


def test_the_ranks_are_on_all_nodes_with_a_thread_for_each_cpu(submit):
    sbatch = ["--nodes=3", "--cpus-per-task=2"]
    for job in [submit("run.sbatch", ranks=2, sbatch=sbatch, LAUNCHER=name) for name in LAUNCHERS]:
        assert job.outcome() == ("COMPLETED", 0, 0), job.log
        assert [job.log.count(f"on node{n} with 2 threads") for n in (1, 2, 3)] == [2, 2, 2]


def test_ntasks_overrides_the_header(submit):
    job = submit("run.sbatch", ranks=4, sbatch=["--nodes=2", "--ntasks=5"])
    assert job.outcome() == ("COMPLETED", 0, 0), job.log
    assert job.log.count("solving") == 5


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_the_ranks_have_the_scripts_environment_whatever_sbatch_exports(
    cluster, submit, work, variables, launcher
):
    header = variables | {"LAUNCHER": launcher, "MODULE": "a module"}
    exports = "".join(f"export {name}={shlex.quote(str(v))}\n" for name, v in header.items())
    script = (ROOT / "slurm/run.sbatch").read_text()
    start = script.index("# The environment overrides")
    (work / "edited.sbatch").write_text(script[:start] + exports + script[start:])
    # Later versions of SLURM give a job so little under --export=NIL.
    (work / "bare").write_text(f"SLURM_CONF={cluster.environment['SLURM_CONF']}\0")
    ways = [exporting({"CASE": header["CASE"]}), "--export=NONE", "--export=NIL"]
    ways.append(f"--export-file={work / 'bare'}")
    jobs = [submit(work / "edited.sbatch", sbatch=["--nodes=2", way]) for way in ways]
    jobs.append(submit(work / "edited.sbatch", sbatch=["--nodes=2"], SBATCH_EXPORT="NONE"))
    expected = f"has a module, {header['FIREDRAKE_CACHE_DIR']}, {os.path.expanduser('~root')} and /"
    for job in jobs:
        assert job.outcome() == ("COMPLETED", 0, 0), job.log
        assert job.log.count(expected) == 2, job.log
    assert "--export or SBATCH_EXPORT is set" in jobs[-1].log


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_job_takes_nothing_from_the_array_task_that_submits_it(
    cluster, submit, work, variables, launcher
):
    child = ["sbatch", "--parsable", "--nodes=2-3", "--ntasks-per-node=1", "--mem=10"]
    step = ["srun", "--mpi=pmix", "--ntasks=1", "--cpu-bind=none", "--mem-bind=none"]
    words = shlex.join([*step, *child, str(ROOT / "slurm/run.sbatch")])
    (work / "parent").write_text(
        f"#!/bin/bash\nexport SLURM_RESTART_COUNT=7\n{words} >child\necho done\nsleep 200\n"
    )
    options = ["--array=3", "--cpus-per-task=3", "--mem-per-cpu=20", "--output=slurm-%A_%a.out"]
    settings = {"LAUNCHER": launcher, "STATUS": 75, "SAVES": 1, "MAX_REQUEUES": 1}
    array = submit(work / "parent", sbatch=options, **settings)
    parent = Job(cluster, f"{array.name}_3", work)
    parent.wait_for_log("done")
    job = Job(cluster, (work / "child").read_text().strip(), work)
    assert job.outcome() == ("FAILED", 75, 1), job.log
    assert job.log.count("with 1 threads") == 4
    assert (parent.record()["JobState"], parent.record()["Restarts"]) == ("RUNNING", "0")


def test_scaling_runs_both_studies_on_doubling_ranks(submit):
    job = submit("scaling.sbatch", sbatch=["--nodes=3"], WEAK_BOX="10 10")
    assert job.outcome() == ("COMPLETED", 0, 0), job.log
    for ranks, cells in {1: 10, 2: 14, 3: 17}.items():
        ending = f"/ranks-{ranks} --overwrite --set output.solution=false"
        assert job.log.count(f"strong{ending}\n") == ranks
        assert job.log.count(f"weak{ending} --set mesh.box=[{cells}, {cells}]\n") == ranks
    for study in ("strong", "weak"):
        folders = " ".join(f"{RESULTS}/{study}/ranks-{ranks}" for ranks in (1, 2, 3))
        assert f"reporting {study} {folders} -o {RESULTS}/{study}" in job.log


def test_a_wrong_header_is_refused_with_its_cure(cluster, submit, work):
    array = submit("sweep.sbatch", sbatch=["--array=2"], EXPONENTS="0.1 0.2")
    jobs = {
        "Use --array=0-1": Job(cluster, f"{array.name}_2", work),
        "Set FRACPAR_HOME": submit("run.sbatch", FRACPAR_HOME=work),
        "Set OUTPUT in place of -o": submit("run.sbatch", "-o", "elsewhere"),
        "Set CASE": submit("run.sbatch", CASE="absent.toml"),
        "must be srun or mpirun": submit("run.sbatch", LAUNCHER="aprun"),
        "from 1 to 1": submit("scaling.sbatch", RANKS="1 2"),
    }
    for cure, job in jobs.items():
        assert job.outcome() == ("FAILED", 2, 0), job.log
        assert cure in job.log
