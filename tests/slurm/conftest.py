"""One SLURM for all these tests. Every path that a job script is given has a space in it."""

import os

import job_scripts
import pytest
from job_scripts import ROOT, job_variables, kernel_folders
from slurm_cluster import running_cluster, why_unavailable


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    if reason := why_unavailable():
        if os.environ.get("CI") == "true":
            pytest.fail(f"CI must run the SLURM tests, but {reason}")
        pytest.skip(reason)
    shared = [ROOT, tmp_path_factory.getbasetemp(), *kernel_folders().values()]
    shared += os.environ.get("CPATH", "").split(os.pathsep)
    with running_cluster(tmp_path_factory.mktemp("slurm"), shared) as running:
        yield running


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shared") / "shared files"
    folder.mkdir()
    (folder / "the checkout").symlink_to(ROOT)
    (folder / "a case.toml").write_text(job_scripts.SOLVE)
    return folder


@pytest.fixture
def work(tmp_path):
    (tmp_path / "work here").mkdir()
    return tmp_path / "work here"


@pytest.fixture
def variables(shared):
    return job_variables(
        FIREDRAKE_CACHE_DIR=shared / "kernel cache",  # for the marks of warming alone
        FRACPAR_HOME=shared / "the checkout",
        CASE=shared / "a case.toml",
    )


@pytest.fixture
def submit(cluster, work, variables):
    def submit(script, *options, ranks=1, sbatch=(), **changes):
        settings = {"ranks": ranks, "sbatch": sbatch, "variables": variables | changes}
        return job_scripts.submit(cluster, work, script, *options, **settings)

    yield submit
    cluster.restore()
