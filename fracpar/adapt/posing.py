"""The user's problem, posed on a mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from firedrake.mesh import MeshGeometry

from fracpar.errors import InputError
from fracpar.fem.spaces import degree_of
from fracpar.operators.coefficients import Data
from fracpar.solvers.steady import SteadySolver

Problem = Callable[..., tuple[SteadySolver, Data]]  # of a mesh, or of a mesh and a degree
HIGHEST_DEGREE = {1: 8, 2: 8, 3: 5}  # that the adaptation chooses
FEW_CELLS = {1: 2000, 2: 2000, 3: 10}  # on which the lowest degree would be a wasted step


class Posed(NamedTuple):
    solver: SteadySolver
    source: Data

    @property
    def mesh(self) -> MeshGeometry:
        return self.solver.context.space.mesh()

    @property
    def degree(self) -> int:
        return degree_of(self.solver.context.space)


def first_degree(mesh: MeshGeometry) -> int:
    """Where the degree may rise. A single cell needs a node inside it."""
    dimension = mesh.topological_dimension
    is_coarse = mesh.comm.allreduce(mesh.cell_set.size) < FEW_CELLS[dimension]
    return max(3, dimension + 1) if is_coarse else 2


@dataclass(frozen=True)
class Poser:
    """`degree` is "auto", a number to pass on, or None if the problem has its own."""

    problem: Problem
    degree: int | str | None

    def may_raise(self, posed: Posed) -> bool:
        return (
            self.degree == "auto"
            and posed.degree < HIGHEST_DEGREE[posed.mesh.topological_dimension]
        )

    def __call__(self, mesh: MeshGeometry, degree: int | None = None) -> Posed:
        """`degree` counts only where it is the adaptation's to choose."""
        wanted = (degree or first_degree(mesh)) if self.degree == "auto" else self.degree
        pair = self.problem(mesh) if wanted is None else self.problem(mesh, wanted)
        call = "problem(mesh)" if wanted is None else "problem(mesh, degree)"
        if not (isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[0], SteadySolver)):
            raise InputError(
                f"{call} must return a FractionalSolver or ReactionDiffusionSolver and a source."
            )
        posed = Posed(*pair)
        if posed.mesh is not mesh:
            raise InputError(f"{call} must build its space on the mesh that it is given.")
        if wanted not in (None, posed.degree):
            raise InputError(f"{call} must build its space with the degree that it is given.")
        return posed
