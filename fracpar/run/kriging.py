"""A case with observations: its kriging, and what is written of that."""

from dataclasses import asdict

import numpy as np
from firedrake import FunctionSpace
from mpi4py.MPI import Intracomm

from fracpar.case.binding.binding import Binding
from fracpar.case.binding.fields import CaseFields
from fracpar.case.case import Case
from fracpar.case.equations.matern import Matern
from fracpar.errors import InputError
from fracpar.expressions.expression import Expression
from fracpar.fem.points import point_functional
from fracpar.mesh.building import NamedMesh
from fracpar.operators.coefficients import Data
from fracpar.output.predictions import write_predictions, write_used
from fracpar.output.summary import Posterior, Summary
from fracpar.restart.checkpoint import Checkpoint
from fracpar.run.folder import OutputFolder
from fracpar.run.meshing import first_mesh, make_mesh
from fracpar.run.observed import Observed
from fracpar.run.solving import Observer
from fracpar.run.summary import field_entries, report_entries, space_entries
from fracpar.stochastic.kriging.arguments import checked_kriging
from fracpar.stochastic.kriging.deviation import BLOCK
from fracpar.stochastic.kriging.parameters import Model
from fracpar.stochastic.kriging.result import KrigingResult

BORDER = 0.05  # of the points' extent, that a picture shows around them


class CaseKriging:
    """`named` is the case's own mesh, if it has one."""

    def __init__(self, case: Case, observed: Observed, fields: CaseFields, comm: Intracomm) -> None:
        assert isinstance(case.problem, Matern)
        self._case, self._problem, self._observed, self._comm = case, case.problem, observed, comm
        self.named = None if case.mesh.is_left_out else make_mesh(case, comm)
        self.kriging = checked_kriging(
            observed.points,
            observed.values,
            observed.noise,
            observed.targets,
            self._model(fields),
            case.problem.smoothness,
            list(observed.settings.fit),
            comm,
        )

    def _model(self, fields: CaseFields) -> Model:
        case, problem, mean = self._case, self._problem, self._observed.settings.mean
        given = {key: getattr(problem, key) for key in ("range", "variance", "diffusivity")}
        data = {key: _numbers(value) for key, value in given.items()}
        varying = [key for key, value in given.items() if value is not None and data[key] is None]
        if self.named is None:
            if varying:
                raise InputError(f"problem.{varying[0]} varies in space, so add a [mesh].")
            space, bcs, robin = None, None, None
        else:
            binding = Binding(case, self.named, None, fields)
            mesh = first_mesh(binding, self.named.mesh)
            space = FunctionSpace(mesh, "CG", case.mesh.degree)
            data |= {key: binding.field(mesh, given[key], key) for key in varying}
            if "variance" in varying:
                data["variance"] = binding.nodal_field(space, problem.variance, "variance")
            bcs, robin = binding.conditions.dirichlet(space), binding.conditions.robin(mesh)
        return Model(
            space=space,
            mean=mean,
            varying_range=data["range"],
            varying_variance=data["variance"],
            diffusivity=data["diffusivity"],
            bcs=bcs,
            robin=robin,
            uniform_variance=problem.uniform_variance,
            seed=problem.seed,
            refine=case.mesh.refine if space is None else 0,
        )

    def solve(self, checkpoint: Checkpoint, observer: Observer) -> KrigingResult:
        return self.kriging.run(
            self._problem.samples,
            checkpoint,
            observer.fit_step,
            lambda done, total, _: observer.level(done, total, BLOCK),
        )

    def write(self, result: KrigingResult, folder: OutputFolder) -> Summary:
        """The files, and the summary's entries."""
        observed, space, comm = self._observed, result.mean.function_space(), self._comm
        probes = [point_functional(space, point) for point in self._case.output.probes]
        entries = field_entries(self._problem, result.samples, probes)
        named = self.named or NamedMesh(space.mesh(), {}, {}, {})
        folder.write_fields(self._case, result.samples, named, [result.mean, result.std])
        folder.supersede()
        write_used(comm, folder.path, observed.points.coordinates, observed.values)
        both = np.array([result.target_mean, result.target_std])
        if (wanted := observed.wanted) is not None:
            columns = np.full((2, len(wanted.is_complete)), np.nan)
            columns[:, wanted.is_complete] = both[:, observed.probe_count :]
            write_predictions(comm, folder.path, wanted.table, columns)
        posterior = Posterior(
            mean_error=result.mean_error,
            std_error=result.std_error,
            probes=[{"mean": m, "std": s} for m, s in both[:, : observed.probe_count].T.tolist()],
        )
        if self.named is None:
            posterior["window"] = self._window(result.fit.range or 0.0)
        skipped = int((~observed.rows.is_complete).sum())
        entries["observations"] = {"used": len(observed.values), "skipped": skipped}
        entries["fit"], entries["fit_errors"] = asdict(result.fit), result.fit_errors
        entries["posterior"] = posterior
        return entries | space_entries(space) | report_entries(result.report)

    def _window(self, length: float) -> list[list[float]]:
        """`length` is the range, of which the mesh has more than one around the points."""
        points = np.vstack([self._observed.points.coordinates, self._observed.targets.coordinates])
        lengths = length * np.linalg.norm(np.linalg.inv(self.kriging.stages.metric), axis=0)
        border = np.minimum(BORDER * np.ptp(points, axis=0).max() or np.inf, lengths / 2)
        return [(points.min(axis=0) - border).tolist(), (points.max(axis=0) + border).tolist()]


def _numbers(value: object) -> Data | None:
    """A number or a matrix of them; None for anything else."""
    if isinstance(value, tuple):
        rows = [[each.constant for each in row] for row in value]
        return None if any(None in row for row in rows) else rows
    return value.constant if isinstance(value, Expression) else None
