"""A case's problem on its first mesh, and on each one that its adaptation makes."""

from collections.abc import Callable
from functools import cached_property

from firedrake.mesh import MeshGeometry

from fracpar.adapt.loop import Loop, Result
from fracpar.adapt.posing import Poser, first_degree
from fracpar.adapt.state import Step
from fracpar.case.binding.binding import Binding
from fracpar.case.descriptor import PosedProblem, SteadyProblem
from fracpar.case.tables.adapt import AdaptSettings
from fracpar.cost import Cost
from fracpar.operators.coefficients import Data
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.progress import Monitor
from fracpar.run.meshing import first_mesh
from fracpar.solvers.steady import SteadySolver


class CaseProblems:
    """`base` lacks the case's own refinement and layers. `costs` gets each solver's."""

    def __init__(self, binding: Binding, base: MeshGeometry, costs: list[Cost]) -> None:
        self._binding, self._base, self._costs = binding, base, costs
        self._mesh, degree = first_mesh(binding, base), binding.case.mesh.degree
        self._degree = first_degree(self._mesh) if degree == "auto" else degree

    @cached_property
    def first(self) -> PosedProblem:
        return self._pose(self._mesh, self._degree)

    def adapt(
        self,
        settings: AdaptSettings,
        checkpoint: Checkpoint | None,
        on_step: Callable[[Step, MeshGeometry], None],
        monitor: Monitor | None,
    ) -> Result:
        loop = Loop(
            Poser(self._steady, self._binding.case.mesh.degree),
            self._binding.goal(settings),
            settings.tolerance,
            layers=settings.layers,
            max_steps=settings.max_steps,
            max_unknowns=settings.max_unknowns,
            checkpoint=checkpoint,
            on_step=on_step,
            monitor=monitor,
            prepare=self._first_mesh,
        )
        return loop.run(self._base)

    def _first_mesh(self, base: MeshGeometry) -> MeshGeometry:
        return self._mesh if base is self._base else first_mesh(self._binding, base)

    def _pose(self, mesh: MeshGeometry, degree: int) -> PosedProblem:
        posed = self._binding.pose(mesh, degree)
        self._costs.append(posed.solver.context.cost)
        return posed

    def _steady(self, mesh: MeshGeometry, degree: int) -> tuple[SteadySolver, Data]:
        is_first = mesh is self._mesh and degree == self._degree
        posed = self.first if is_first else self._pose(mesh, degree)
        assert isinstance(posed, SteadyProblem)
        return posed.solver, posed.source
