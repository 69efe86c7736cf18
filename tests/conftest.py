import os

if "PYTEST_XDIST_WORKER" in os.environ:
    # Left by the controller's MPI_Init; mpiexec would take itself for one of its ranks.
    for name in [name for name in os.environ if name.startswith(("OMPI_", "PMIX_", "ORTE_"))]:
        del os.environ[name]

# Before Firedrake is imported, and inherited by every mpiexec that a test starts.
os.environ.update(
    OMP_NUM_THREADS="1",
    PYOP2_SPMD_STRICT="1",
    FIREDRAKE_DISABLE_OPTIONS_LEFT="1",
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    OMPI_MCA_mpi_yield_when_idle="1",
    OMPI_MCA_pml="ob1",  # the search for a fast network delays each start
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
)

import gc
import shutil
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite(
    "demo_checks", "manual_checks", "model_problems", "output_checks", "taping"
)


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    from mpi4py import MPI

    for item in items:
        if any(MPI.COMM_WORLD.size in mark.args for mark in item.iter_markers("slow_on")):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="session")
def _quick_compilation():
    import kernel_compilation
    from mpi4py import MPI

    kernel_compilation.skip_repeated_work()
    headers = None
    if MPI.COMM_WORLD.rank == 0:
        headers = Path(tempfile.mkdtemp(prefix="fracpar-headers-"))
        kernel_compilation.precompile_headers(headers)
    kernel_compilation.use_headers(MPI.COMM_WORLD.bcast(headers))
    yield
    if headers:
        shutil.rmtree(headers)


@pytest.fixture(autouse=True, scope="module")
def _small_heap():
    """Firedrake's caches grow to millions of objects, which every full collection would visit."""
    gc.set_threshold(20_000)
    gc.collect()
    gc.freeze()


@pytest.fixture
def folder():
    """A temporary folder that all ranks share."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp(prefix="fracpar ") if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path, ignore_errors=True)


@pytest.fixture
def tape():
    """A new tape, on which pyadjoint is annotating."""
    from firedrake.adjoint import continue_annotation, pause_annotation, set_working_tape

    with set_working_tape() as own:
        continue_annotation()
        yield own
        pause_annotation()
        own.clear_tape()
