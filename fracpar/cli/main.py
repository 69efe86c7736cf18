"""The `fracpar` command: start-up in the right order, and one exit code on all ranks."""

from __future__ import annotations

import os
import sys
import time
import traceback
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from fracpar.cli import arguments, signals
from fracpar.cli.console import Console
from fracpar.errors import FracparError, FracparWarning, InputError, Interrupted, ToleranceError
from fracpar.parallel.failures import on_root
from fracpar.stack.heap import lasting_objects
from fracpar.stack.loading import load_firedrake

if TYPE_CHECKING:  # each command imports what it needs, so that --help imports nothing
    from mpi4py.MPI import Intracomm

    from fracpar.case.case import Case

EXIT_CODES = {InputError: 2, ToleranceError: 3, Interrupted: 75}
PATIENCE = 30.0  # seconds for the other ranks to meet the same error


def _load_firedrake() -> None:
    load_firedrake()
    signals.ignore_closed_pipes()


def _read_case(options: Namespace, comm: Intracomm) -> Case:
    from fracpar.case.reader import read_case

    return on_root(comm, lambda: read_case(options.case, options.set))


def _run(options: Namespace, comm: Intracomm, console: Console, started: float) -> None:
    case = _read_case(options, comm)
    with lasting_objects():
        _load_firedrake()
        from fracpar.run.run import Run

    folder = options.output or Path("results") / options.case.stem
    run = Run(case, folder, comm, options.groups, console)
    run.checkpoint.schedule.started = started  # wall_time counts the imports too
    signals.deliver_to(run.checkpoint.request_stop)
    try:
        if not run.execute(options.restart, options.overwrite):
            console.say(f"{folder} holds the finished run; nothing to do.")
    finally:
        if "versions" in run.summary:
            console.report(run.summary, folder)


def _check(options: Namespace, comm: Intracomm, console: Console, started: float) -> None:
    case = _read_case(options, comm)
    _load_firedrake()
    from fracpar.run.check import describe

    console.say("\n".join(describe(case, comm)))


def _plot(options: Namespace, comm: Intracomm, console: Console, started: float) -> None:
    # On import these read petscrc and matplotlibrc in the working folder, which may be shared.
    with chdir(Path(__file__).parent), suppress(ImportError):
        _load_firedrake()
        import_module("matplotlib")
    from fracpar.plot.results import plot_results

    for path in on_root(comm, lambda: plot_results(options.folder)):
        console.say(f"Wrote {path}")


def _convert(options: Namespace, comm: Intracomm, console: Console, started: float) -> None:
    _load_firedrake()
    from fracpar.output.conversion import convert_mesh

    choices = ("cell_size", "tag_array", "periodic", "overwrite")
    given = {name: getattr(options, name) for name in choices}
    mesh = convert_mesh(options.source, options.target, comm=comm, **given).mesh
    console.say(f"Wrote {options.target}: {comm.allreduce(mesh.cell_set.size)} cells")


def _route_warnings(console: Console) -> None:
    show = warnings.showwarning

    def route(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, FracparWarning):
            console.warn(str(message))
        else:
            show(message, category, filename, lineno, file, line)

    warnings.showwarning = route
    warnings.simplefilter("always", FracparWarning)


def _all_arrive(comm: Intracomm) -> bool:
    request, deadline = comm.Ibarrier(), time.monotonic() + PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def main(words: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    refusal, options = None, Namespace(command=None)
    try:
        options, petsc_options = arguments.parse(sys.argv[1:] if words is None else words)
        sys.argv[1:] = petsc_options  # PETSc reads them when Firedrake is imported
    except InputError as error:
        refusal = error
    if options.command == "run":
        signals.hold()
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from mpi4py import MPI

    comm, exit_comm = MPI.COMM_WORLD, MPI.COMM_WORLD.Dup()
    console = Console(speaks=comm.rank == 0)
    _route_warnings(console)
    try:
        if refusal is not None:
            raise refusal
        {"run": _run, "check": _check, "plot": _plot, "convert": _convert}[options.command](
            options, comm, console, started
        )
    except FracparError as error:
        if not _all_arrive(exit_comm):
            print(f"fracpar: error on rank {comm.rank}: {error}", file=sys.stderr, flush=True)
            comm.Abort(1)
        kind = "" if isinstance(error, Interrupted) else "error: "
        console.say(f"fracpar: {kind}{error}", sys.stderr)
        exit_comm.barrier()  # the launcher kills rank 0 as soon as another exits with an error
        return EXIT_CODES.get(type(error), 1)
    except BaseException:
        # Perhaps on this rank alone, with the others waiting for it.
        traceback.print_exc()
        print(f"fracpar: unexpected error on rank {comm.rank}.", file=sys.stderr, flush=True)
        if comm.size > 1:
            comm.Abort(1)
        return 1
    return 0
