"""Submit fracpar's job scripts to a test cluster, and read what they leave."""

import json
import os
import subprocess
import sys
from pathlib import Path

from slurm_cluster import Job

ROOT = Path(__file__).resolve().parents[2]
RESULTS = "the results"
STEPS = 1500  # long enough to be stopped on the way
SOLVE = f"""
[mesh]
box = [8, 8]
[problem]
exponent = 0.5
source = 1
[method]
steps = {STEPS}
[output]
probes = [[0.3, 0.6]]
"""


def kernel_folders():
    """Firedrake's default ones, so that a job compiles nothing that has been compiled before."""
    cache = Path(os.environ.get("FIREDRAKE_CACHE_DIR", Path(sys.prefix, ".cache")))
    places = {
        "PYOP2_CACHE_DIR": cache / "pyop2",
        "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": cache / "tsfc",
        "XDG_CACHE_HOME": cache,
    }
    return {name: os.environ.get(name, place) for name, place in places.items()}


def job_variables(**changes):
    """All that a job needs, even if it inherits nothing."""
    inherited = ("PYTHONPATH", "CPATH", "OMPI_ALLOW_", "OMPI_MCA_mpi_", "OMPI_MCA_pml", "OPENBLAS_")
    return {
        **{name: value for name, value in os.environ.items() if name.startswith(inherited)},
        **kernel_folders(),
        "FRACPAR_HOME": ROOT,
        "FRACPAR_PYTHON": sys.executable,
        "OUTPUT": RESULTS,
        "LAUNCHER": "srun",
        "OMPI_MCA_hwloc_base_binding_policy": "none",  # a node has fewer cores than it claims
        **changes,
    }


def submit(cluster, work, script, *options, ranks=1, sbatch=(), variables):
    """`ranks` are those on each node."""
    words = ["--parsable", f"--ntasks-per-node={ranks}", *sbatch, ROOT / "slurm" / script]
    name = cluster.command("sbatch", *words, *options, cwd=work, variables=variables)
    return Job(cluster, name, work)


def exporting(variables):
    """The option of sbatch that gives a job these variables and no others."""
    return "--export=" + ",".join(f"{name}={value}" for name, value in variables.items())


def python(*words, **variables):
    """Outside SLURM."""
    return subprocess.run(
        [sys.executable, *map(str, words)],
        env=dict(os.environ) | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
        timeout=400,
    )


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def answer(field):
    return [field["integral"], field["l2_norm"], *field["probes"]]


def column(folder, name):
    """Of a scaling study's table."""
    lines = (folder / "table.md").read_text().splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")] for line in lines)
    return [row[header.index(name)] for row in rows]
