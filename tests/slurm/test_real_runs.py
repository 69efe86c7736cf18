"""The job scripts with the real solver. Each start costs seconds, so each job proves much."""

import pytest
from failing_locks import without_locks
from job_scripts import (
    RESULTS,
    ROOT,
    STEPS,
    answer,
    column,
    exporting,
    kernel_folders,
    python,
    summary_in,
)
from slurm_cluster import Job


@pytest.fixture(scope="module")
def uninterrupted(cluster, shared):
    """The answer for each exponent, from one serial run outside SLURM."""
    case, folder = shared / "a case.toml", shared / "uninterrupted"
    done = python("-m", "fracpar", "run", case, "-o", folder, "--set=problem.exponent=[0.25, 0.5]")
    assert done.returncode == 0, done.stderr
    return {
        field["exponent"]: pytest.approx(answer(field), rel=1e-9, abs=0)
        for field in summary_in(folder)["fields"]
    }


def assert_continued(job, folder):
    assert job.outcome() == ("COMPLETED", 0, 1), job.log
    first, second = job.log.split("start 2:")
    assert "Stopped by SIGUSR1" in first
    assert "Continuing from the checkpoint" in second
    assert "The kernel cache is warm" in second
    assert summary_in(folder)["solves"] < STEPS


def test_a_run_on_two_nodes_is_requeued_onto_one_and_gives_the_same_answer(
    cluster, submit, work, variables, uninterrupted
):
    # Each node has a kernel cache in its own /tmp, and that of the second is empty.
    kernels = variables["PYOP2_CACHE_DIR"]
    cluster.command("ln", "-s", kernels, "/tmp/kernels", node="node1")
    cluster.command("mkdir", "/tmp/kernels", node="node2")
    exported = exporting(variables | {"LAUNCHER": "mpirun", "PYOP2_CACHE_DIR": "/tmp/kernels"})
    before = cluster.network.bytes_sent("node2")
    job = submit("run.sbatch", sbatch=["--nodes=2", "--exclude=node3", exported])
    job.changes_when_requeued = ["NumNodes=1-1", "NumTasks=1", "NumCPUs=1", "ExcNodeList=node[2-3]"]
    job.wait_for_log("level ")
    job.warn()
    assert_continued(job, work / RESULTS)
    assert "mpirun on node[1-2], ranks 2" in job.log
    assert "Interrupted: 81 unknowns on 2 ranks" in job.log
    assert cluster.network.bytes_sent("node2") - before > 500_000
    assert cluster.command("find", "/tmp/kernels/", "-name", "*.so", node="node2")
    summary = summary_in(work / RESULTS)
    assert summary["ranks"] == 1
    assert answer(summary) == uninterrupted[0.5]


@pytest.mark.slow
def test_a_sweep_warms_once_and_requeues_only_the_warned_task(cluster, submit, work, uninterrupted):
    array = submit(
        "sweep.sbatch", sbatch=["--array=0-1"], EXPONENTS="0.5 0.25", FIREDRAKE_CACHE_DIR="a cache"
    )
    # The last task is the one whose job number is also the array's.
    first, last = (Job(cluster, f"{array.name}_{task}", work) for task in (0, 1))
    last.wait_for_log("level ")
    last.warn()
    assert_continued(last, work / RESULTS / "exponent-0.25")
    assert first.outcome() == ("COMPLETED", 0, 0), first.log
    assert (first.log + last.log).count("Warming the kernel cache") == 1
    for exponent, expected in uninterrupted.items():
        assert answer(summary_in(work / RESULTS / f"exponent-{exponent}")) == expected


@pytest.mark.slow
def test_a_cancelled_run_saves_and_is_not_requeued_even_without_locks(
    cluster, submit, work, tmp_path
):
    job = submit("run.sbatch", **without_locks(tmp_path, "ENOLCK"))
    job.wait_for_log("level ")
    cluster.command("scancel", job.name)
    state, _, requeues = job.outcome()
    assert (state, requeues) == ("CANCELLED", 0), job.log
    assert "SLURM is ending this start" in job.log
    assert job.log.count("loopy's cache stays in memory") == 1
    assert job.log.count("Do not start a second job") == 1
    assert summary_in(work / RESULTS)["status"] == "interrupted"
    assert (work / RESULTS / "checkpoint.h5").exists()


@pytest.mark.slow
def test_a_scaling_study_runs_and_is_reported(submit, work):
    study = {"STUDIES": "weak", "WEAK_BOX": "10 10"}
    job = submit("scaling.sbatch", "--set", "method.steps=5", sbatch=["--nodes=2"], **study)
    assert job.outcome() == ("COMPLETED", 0, 0), job.log
    folder = work / RESULTS / "weak"
    assert column(folder, "ranks") == ["1", "2"]
    assert column(folder, "unknowns") == [str(11**2), str(15**2)]
    assert (folder / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_mesh_file_without_a_coarse_one_is_not_warmed(shared, work):
    words = ["", shared / "a case.toml", "--set", f"mesh.file={ROOT}/demos/meshes/l-shape.msh"]
    done = python(ROOT / "slurm/warm_cache.py", *words, FIREDRAKE_CACHE_DIR=work)
    assert done.returncode == 0, done.stderr
    assert "WARM_MESH is empty" in done.stdout
    assert not any(work.iterdir())


def test_one_rank_warms_for_a_mesh_that_no_rank_could_hold(shared, work):
    words = ["", shared / "a case.toml", "--set=mesh.box=[99999, 99999]", "--set=mesh.refine=20"]
    done = python(
        ROOT / "slurm/warm_cache.py", *words, FIREDRAKE_CACHE_DIR=work, **kernel_folders()
    )
    assert done.returncode == 0, done.stderr
    assert any(not path.suffix for path in (work / "warmed").iterdir())
