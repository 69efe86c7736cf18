"""Run `slurm/run.sbatch` on several nodes, and compare each result with that of one rank.

    sudo .venv/bin/python benchmarks/nodes.py [TRIAL ...] [--launcher srun] [--keep FOLDER]

The nodes are network namespaces of this machine, in a SLURM of their own. Each has its own host
name, /tmp and /dev/shm, and MPI talks TCP between them.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))

from failing_locks import without_locks
from job_scripts import (
    RESULTS,
    ROOT,
    answer,
    job_variables,
    kernel_folders,
    python,
    submit,
    summary_in,
)
from slurm_cluster import Cluster, Job, running_cluster, why_unavailable

TOLERANCE = 1e-9
PATIENCE = 900  # seconds, for one job
NODE_TIMEOUT = 30  # seconds until SLURM gives a silent node up
MESHES = ROOT / "demos/meshes"
CASES = {
    "multigrid": f"""
        mesh = {{file = "{MESHES}/part.msh", degree = 2}}
        problem = {{exponent = 0.6, source = "1 + x", diffusivity = {{steel = 1, copper = 8}}}}
        boundary = {{robin = {{outlet = 2.0}}, neumann = ["walls"]}}
        method = {{tolerance = 1e-10}}
        solver = {{preset = "iterative"}}
        output = {{probes = [[0.25, 0.5], [1.75, 0.5]], vtk = true}}""",
    "layers": f"""
        mesh = {{file = "{MESHES}/l-shape.msh", degree = 2}}
        problem = {{exponent = 0.5, source = 1}}
        method = {{tolerance = 1e-10}}
        adapt = {{goal = "integral", tolerance = 2e-3}}""",
    "adaptive": """
        mesh = {box = [4, 4], degree = 2}
        problem = {exponent = 0.7, source = "1 + x"}
        method = {tolerance = 1e-10}
        adapt = {goal = "integral", tolerance = 1e-4, layers = false}""",
    "stepping": """
        mesh = {box = [8, 8]}
        problem = {exponent = 0.5, source = "1 + x"}
        method = {steps = 900}
        checkpoint = {every = 300}""",
    "stored": """
        mesh = {file = "stored.h5", refine = 1}
        method = {tolerance = 1e-10}
        [problem]
        equation = "fractional-diffusion"
        exponent = 0.4
        initial = "2 + x"
        snapshots = [0.1]
        end_time = 0.5""",
    "random": """
        mesh = {box = [16, 16]}
        problem = {equation = "matern", smoothness = 1.5, range = 0.3, samples = 4, seed = 1}
        method = {tolerance = 1e-10}
        output = {probes = [[0.3, 0.6]]}""",
}


def onto(nodes: int) -> Callable[[Cluster, Job], None]:
    def requeue(cluster: Cluster, job: Job) -> None:
        counts = f"NumNodes={nodes}-{nodes} NumTasks={nodes} NumCPUs={nodes}"
        job.changes_when_requeued = counts.split()
        job.warn()

    return requeue


def kill(node: str, silently: bool = False) -> Callable[[Cluster, Job], None]:
    def kill_it(cluster: Cluster, job: Job) -> None:
        if silently:
            cluster.network.unplug(node)
        cluster.kill(node)

    return kill_it


@dataclass(frozen=True)
class Trial:
    case: str
    nodes: int
    ranks_per_node: int = 1
    options: tuple[str, ...] = ()
    has_locks: bool = True
    upset: Callable[[Cluster, Job], None] | None = None  # once there is a checkpoint
    last_ranks: int | None = None  # after the upset


TRIALS = {
    "solve": Trial("multigrid", 3),
    "layers": Trial("layers", 2, ranks_per_node=2),
    "groups": Trial("random", 2, options=("--groups", "2")),
    "no-locks": Trial("stored", 2, has_locks=False),
    "more-nodes": Trial("adaptive", 2, upset=onto(3), last_ranks=3),
    "fewer-nodes": Trial("stepping", 3, upset=onto(2), last_ranks=2),
    "node-killed": Trial("adaptive", 2, upset=kill("node2")),
    "node-silent": Trial("stepping", 2, upset=kill("node2", silently=True)),
    "first-node-killed": Trial("stepping", 2, upset=kill("node1")),
}


def numbers(folder: Path) -> list[float]:
    summary = summary_in(folder)
    of_fields = [value for field in summary.get("fields", [summary]) for value in answer(field)]
    return [summary["unknowns"], *of_fields, summary.get("goal", {"value": 1})["value"]]


def fracpar(*words: str | Path) -> None:
    done = python("-m", "fracpar", *words)
    assert done.returncode == 0, done.stderr


def on_one_rank(case: Path) -> list[float]:
    fracpar("run", case, "-o", case.with_suffix(""))
    return numbers(case.with_suffix(""))


def run(cluster: Cluster, trial: Trial, launcher: str, case: Path, work: Path) -> None:
    work.mkdir()
    variables = job_variables(CASE=case, LAUNCHER=launcher, FIREDRAKE_CACHE_DIR=case.parent)
    if not trial.has_locks:
        variables |= without_locks(work, "ENOLCK")
    size = {"ranks": trial.ranks_per_node, "sbatch": [f"--nodes={trial.nodes}"]}
    job = submit(cluster, work, "run.sbatch", *trial.options, variables=variables, **size)
    if trial.upset:
        cluster.wait_for((work / RESULTS / "checkpoint.h5").exists, "a checkpoint", PATIENCE)
        trial.upset(cluster, job)
    state, _, requeues = job.outcome(PATIENCE)
    assert state == "COMPLETED" and bool(requeues) == bool(trial.upset), job.log
    assert ("Continuing from the checkpoint" in job.log) == bool(trial.upset), job.log
    ranks = trial.last_ranks or trial.nodes * trial.ranks_per_node
    assert summary_in(work / RESULTS)["ranks"] == ranks, job.log


def compare(folder: Path, names: list[str], launchers: list[str]) -> float:
    """The largest relative difference."""
    cases = {name: folder / f"{name}.toml" for name in {TRIALS[name].case for name in names}}
    for name, case in cases.items():
        case.write_text(CASES[name])
    if "stored" in cases:
        fracpar("convert", MESHES / "l-shape.msh", folder / "stored.h5")
    expected = {name: on_one_rank(case) for name, case in cases.items()}
    shared, worst = [ROOT, *kernel_folders().values()], 0.0
    print("| Trial | Launcher | Unknowns | Relative difference |\n|---|---|---|---|")
    with running_cluster(folder, shared, kill_wait=5, node_timeout=NODE_TIMEOUT) as cluster:
        for name, launcher in ((name, launcher) for name in names for launcher in launchers):
            trial, work = TRIALS[name], folder / f"{name}-{launcher}"
            run(cluster, trial, launcher, cases[trial.case], work)
            found = numbers(work / RESULTS)
            pairs = zip(found, expected[trial.case], strict=True)
            difference = max(abs(got / wanted - 1) for got, wanted in pairs)
            print(f"| {name} | {launcher} | {found[0]} | {difference:.1e} |", flush=True)
            worst = max(worst, difference)
            cluster.restore()
    return worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help=", ".join(TRIALS))
    parser.add_argument("--launcher", choices=["srun", "mpirun"], help="by default both")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and results")
    arguments = parser.parse_args()
    if unknown := set(arguments.trials) - set(TRIALS):
        parser.error(f"there is no trial {', '.join(sorted(unknown))}")
    if reason := why_unavailable():
        parser.error(reason)
    os.environ.update(
        OMPI_ALLOW_RUN_AS_ROOT="1",
        OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
        OMPI_MCA_mpi_yield_when_idle="1",
        OMPI_MCA_pml="ob1",
    )
    launchers = [arguments.launcher] if arguments.launcher else ["srun", "mpirun"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch, "trials")).resolve()
        folder.mkdir(parents=True)
        worst = compare(folder, arguments.trials or list(TRIALS), launchers)
    return 0 if worst <= TOLERANCE else 1


if __name__ == "__main__":
    sys.exit(main())
