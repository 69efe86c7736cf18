"""One run of a case, from its mesh to its output folder."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from firedrake import Ensemble, Function
from mpi4py.MPI import Intracomm

from fracpar.adapt.loop import Result
from fracpar.adapt.result import AdaptiveResult
from fracpar.case.binding.binding import Binding, naming
from fracpar.case.binding.fields import CaseFields
from fracpar.case.case import Case
from fracpar.errors import FracparError, InputError, Interrupted, ToleranceError
from fracpar.mesh.cad.model import cad_model
from fracpar.mesh.refinement import check_refinable
from fracpar.output.solution import SOLUTION
from fracpar.output.vtk import require_vtk
from fracpar.parallel.compilation import prepare_compilation
from fracpar.parallel.groups import Groups
from fracpar.restart.checkpoint import Checkpoint
from fracpar.run.fingerprint import case_fingerprint
from fracpar.run.folder import OutputFolder
from fracpar.run.meshing import make_mesh
from fracpar.run.solving import CaseSolver, Observer
from fracpar.run.summary import (
    all_warnings,
    field_entries,
    first_entries,
    goal_entries,
    not_covered,
    process_entries,
    report_entries,
    space_entries,
    status_entries,
)
from fracpar.run.timings import Timings
from fracpar.solvers.solver import Solver


class Run:
    """`summary` fills as the run goes, and is written if it finishes, misses or is stopped."""

    def __init__(
        self, case: Case, folder: Path, comm: Intracomm, groups: int, observer: Observer
    ) -> None:
        _check_arguments(case, folder, comm.size, groups)
        self._case, self._path, self._observer = case, folder, observer
        self._ensemble = Ensemble(comm, comm.size // groups) if groups > 1 else None
        self._comm = comm if self._ensemble is None else self._ensemble.comm
        prepare_compilation(self._comm)
        self._groups = Groups(self._comm, self._ensemble)
        self._fingerprint, self._timings = case_fingerprint(case, comm), Timings()
        self._fields = CaseFields(case, comm)
        self._fingerprint |= self._fields.fingerprint()
        self.checkpoint = Checkpoint(folder, **asdict(case.checkpoint))
        self.summary = first_entries(comm.size, groups)

    def execute(self, restart: bool, overwrite: bool) -> bool:
        """False where a finished run was there already."""
        case = self._case
        self._folder = OutputFolder(self._path, self._groups, restart, overwrite)
        if restart and self._folder.holds_finished(case, self._fingerprint):
            return False
        if case.output.vtk:
            require_vtk()
        with naming(case):
            with self._timings.phase("mesh"):
                self._named = make_mesh(case, self._comm)
                self._binding = Binding(case, self._named, self._ensemble, self._fields)
                mesh = self._named.mesh
                if case.adapt is not None:
                    check_refinable(mesh)
            solver = CaseSolver(self._binding, mesh, self.summary, self._timings, self._observer)
            self._probes = self._binding.probes(solver.first.solver.context.space)
        self._open_checkpoint(restart)
        with self._folder.streaming(case, solver.first.solver.context.space):
            self._solve(solver, restart)
        return True

    def _solve(self, solver: CaseSolver, restart: bool) -> None:
        try:
            with naming(self._case):
                outcome = solver.solve(self.checkpoint)
        except (ToleranceError, Interrupted) as error:
            outcome = error.result if isinstance(error, ToleranceError) else None
            if restart and outcome is None:  # an earlier start's field is still the best so far
                self._folder.superseded.keep()
            self._write(solver.first.solver, outcome, error)
            raise
        self._write(solver.first.solver, outcome, None)

    def _open_checkpoint(self, restart: bool) -> None:
        store = self.checkpoint.store
        if not restart:
            store.start_afresh(self._folder.superseded)
        elif store.recall(self._groups.everyone, "case", lambda: self._fingerprint) is not None:
            self._observer.say(f"Continuing from the checkpoint in {self._path}")
        store.note("case", self._fingerprint, {})

    def _write(
        self,
        solver: Solver,
        outcome: Function | Sequence[Function] | Result | None,
        error: FracparError | None,
    ) -> None:
        case, summary, probes = self._case, self.summary, self._probes
        if isinstance(error, ToleranceError) and summary["adaptation"]:
            last = summary["adaptation"][-1]
            summary["goal"] = {"value": last["value"], "error_estimate": last["error_estimate"]}
        with self._timings.phase("output"), naming(case):
            if isinstance(outcome, AdaptiveResult):
                summary.update(goal_entries(outcome))
                solver, outcome = outcome.solver, outcome.solution
                probes = self._binding.probes(solver.context.space)
                summary.update(space_entries(solver.context.space))
            if outcome is not None:
                functions = [outcome] if isinstance(outcome, Function) else outcome
                summary.update(report_entries(solver.report))
                with self._groups.together():
                    leads = self._groups.leads
                    entries = field_entries(case.problem, functions, probes) if leads else None
                summary.update(self._groups.agree(entries) or {})
                self._folder.write_fields(case, functions, self._named)
        summary.update(status_entries(error))
        warnings = [*self._folder.earlier_warnings, *self._observer.warnings]
        summary["warnings"] = all_warnings(self._groups.everyone, warnings)
        summary["not_covered"] = not_covered(case, summary, cad_model(self._named.mesh))
        summary.update(self._timings.totals(self._groups))
        summary["case"], summary["fingerprint"] = case.as_dict(), self._fingerprint.entries
        summary.update(process_entries(self._groups.everyone))
        self._folder.write_summary(summary)


def _check_arguments(case: Case, folder: Path, ranks: int, groups: int) -> None:
    if ranks % groups:
        raise InputError(f"--groups {groups} must divide the number of ranks, {ranks}.")
    if groups > 1 and not case.problem.takes_groups:
        name = case.problem.equation.capitalize()
        raise InputError(f"{name} is one solve, with nothing for --groups to share.")
    files = {f"fields.{name}.file": each.file for name, each in case.fields.items()}
    for key, file in {"mesh.file": case.mesh.file, **files}.items():
        is_picture = (
            file and key in files and file.resolve().is_relative_to((folder / "vtk").resolve())
        )
        if is_picture or (file and file.resolve() == (folder / SOLUTION).resolve()):
            raise InputError(
                f"{case.path}: {key} is the file that this run would replace. Copy it "
                "elsewhere, or give -o another folder."
            )
