"""A run's output folder, in which nothing earlier is removed until something new is whole."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry

from fracpar.case.case import Case
from fracpar.errors import InputError, warn
from fracpar.mesh.reader import NamedMesh
from fracpar.output.results import holds_results, remove_fields, remove_results, remove_series
from fracpar.output.solution import write_solution
from fracpar.output.summary import SUMMARY, Summary, read_summary, write_summary
from fracpar.output.vtk import write_vtk
from fracpar.parallel.failures import on_root
from fracpar.parallel.groups import Groups
from fracpar.restart.files import Superseded, storing
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.lock import FolderLock
from fracpar.restart.row_file import named_files, remove_unnamed


class OutputFolder:
    """It holds the folder's lock for as long as it lives."""

    def __init__(self, path: Path, groups: Groups, restart: bool, overwrite: bool) -> None:
        self.path, self._groups, comm = path, groups, groups.everyone
        self._lock = FolderLock.acquire(comm, path)
        self.superseded = Superseded()
        self.earlier_warnings: list[str] = []  # of the run that a restart continues
        if holds_results(comm, path):
            if not (restart or overwrite):
                raise InputError(
                    f"{path} already holds results. Give --restart to continue, --overwrite to "
                    "replace them, or -o with another folder."
                )
            self.superseded = Superseded(
                partial(remove_fields if restart else remove_results, path)
            )

    def holds_finished(self, case: Case, fingerprint: Fingerprint) -> bool:
        """Refuses the results of another problem."""
        earlier = read_summary(self._groups.everyone, self.path)
        if earlier is None:
            return False
        fingerprint.refuse_changes(self.path, earlier.get("fingerprint", {}))
        if earlier.get("status") == "interrupted":
            self.earlier_warnings = earlier.get("warnings", [])
        if earlier.get("status") != "finished":
            return False
        output = Fingerprint(case.as_dict()["output"], case.defaults()["output"])
        if output.changes(earlier.get("case", {}).get("output", {})):
            warn("[output] has changed, but the run is finished. To apply it, give --overwrite.")
        return True

    @contextmanager
    def streaming(self, case: Case, space: WithGeometry) -> Iterator[None]:
        """The solve and its output. The files that hold its fields meanwhile go if it finishes."""
        comm = self._groups.everyone
        on_root(comm, partial(remove_unnamed, self.path))
        self._warn_of_space(case, 8 * case.problem.field_count * space.dim())
        try:
            yield
        finally:
            if comm.rank == 0:
                remove_unnamed(self.path)
        on_root(comm, partial(remove_series, self.path))

    def _warn_of_space(self, case: Case, size: int) -> None:
        def room() -> float:
            with suppress(OSError):
                written = sum(path.stat().st_size for path in named_files(self.path))
                return shutil.disk_usage(self.path).free + written
            return float("inf")

        needed, free = size * (1 + case.output.solution), on_root(self._groups.everyone, room)
        if case.problem.field_count > 1 and needed > free:
            warn(
                f"The fields need at least {needed / 1e9:.3g} GB in {self.path}, which has "
                f"{free / 1e9:.3g}. The run will stop when it is full: free some space."
            )

    def write_fields(
        self,
        case: Case,
        functions: Sequence[Function],
        named: NamedMesh,
        others: Sequence[Function] = (),
    ) -> None:
        """The `others` go by their own names."""
        labels, groups = case.problem.labels()[: len(functions)], self._groups
        with groups.together():
            if groups.leads and case.output.solution:
                names = {
                    "regions": named.regions,
                    "boundaries": named.boundaries | named.interfaces,
                }
                write_solution(self.path, functions, bool(labels), names, self.superseded, others)
            if groups.leads and case.output.vtk:
                times = [label.get("time", index) for index, label in enumerate(labels)] or [0]
                with storing(self.path / "vtk"):
                    on_root(named.mesh.comm, self.superseded.remove)
                write_vtk(self.path, zip(times, functions, strict=True))
                for other in others:
                    write_vtk(self.path, [(0, other)], other.name())

    def supersede(self) -> None:
        """Earlier results go now, if they are still there."""
        with storing(self.path / SUMMARY):
            on_root(self._groups.everyone, self.superseded.remove)

    def write_summary(self, summary: Summary) -> None:
        self.supersede()
        write_summary(self._groups.everyone, self.path, summary)
