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
from fracpar.mesh.cad.model import CadModel, cad_model
from fracpar.mesh.refinement import check_refinable
from fracpar.output.predictions import PREDICTIONS, USED
from fracpar.output.solution import SOLUTION
from fracpar.output.vtk import require_vtk
from fracpar.parallel.compilation import prepare_compilation
from fracpar.parallel.groups import Groups
from fracpar.restart.checkpoint import Checkpoint
from fracpar.run.fingerprint import case_fingerprint
from fracpar.run.folder import OutputFolder
from fracpar.run.kriging import CaseKriging
from fracpar.run.meshing import make_mesh
from fracpar.run.observed import Observed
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
from fracpar.stochastic.kriging.result import KrigingResult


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
        self._observed = None if case.observations is None else Observed(case, comm)
        if self._observed is not None:
            self._fingerprint |= self._observed.fingerprint()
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
        if self._observed is not None:
            self._krige(self._observed, restart)
            return True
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

    def _krige(self, observed: Observed, restart: bool) -> None:
        with naming(self._case), self._timings.phase("mesh"):
            kriging = CaseKriging(self._case, observed, self._fields, self._comm)
        self._timings.costs.append(kriging.kriging.stages.cost)
        self._open_checkpoint(restart)
        failure: FracparError | None = None
        result: object
        try:
            with naming(self._case), self._timings.phase("solve"):
                result = kriging.solve(self.checkpoint, self._observer)
        except (ToleranceError, Interrupted) as error:
            result, failure = getattr(error, "result", None), error
        if isinstance(result, KrigingResult):
            with self._timings.phase("output"), naming(self._case):
                self.summary.update(kriging.write(result, self._folder))
        elif restart:
            self._folder.superseded.keep()
        self._close(failure, None if kriging.named is None else cad_model(kriging.named.mesh))
        if failure is not None:
            raise failure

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
        self._close(error, cad_model(self._named.mesh))

    def _close(self, error: FracparError | None, model: CadModel | None) -> None:
        case, summary = self._case, self.summary
        summary.update(status_entries(error))
        warnings = [*self._folder.earlier_warnings, *self._observer.warnings]
        summary["warnings"] = all_warnings(self._groups.everyone, warnings)
        summary["not_covered"] = not_covered(case, summary, model)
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
    if (observations := case.observations) is not None:
        if groups > 1:
            raise InputError("[observations] needs all ranks for one factorisation: drop --groups.")
        written = [(folder / name).resolve() for name in (PREDICTIONS, USED)]
        for key, path in (("file", observations.file), ("predict", observations.predict)):
            if path is not None and path.resolve() in written:
                raise InputError(
                    f"{case.path}: observations.{key} is a file that this run would replace. "
                    "Rename it, or give -o another folder."
                )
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
