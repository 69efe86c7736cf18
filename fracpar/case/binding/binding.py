"""What an equation's descriptor uses to pose its problem."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypedDict

import numpy as np
from firedrake import Cofunction, Ensemble, Function, FunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr

from fracpar.adapt.goal import Goal, GoalOptions
from fracpar.adapt.goals import named_goal
from fracpar.case.binding.conditions import BoundaryConditions
from fracpar.case.binding.fields import CaseFields
from fracpar.case.binding.parts import Parts
from fracpar.case.case import Case
from fracpar.case.coefficients import Diffusivity, Matrix, ScalarField
from fracpar.case.descriptor import PosedProblem
from fracpar.case.tables.adapt import AdaptSettings
from fracpar.errors import InputError, warn
from fracpar.expressions.expression import Expression
from fracpar.fem.points import point_functional
from fracpar.fem.subcells.nodal import share_lost_at_nodes
from fracpar.linalg.options import SolverParameters
from fracpar.mesh.reader import NamedMesh
from fracpar.mesh.tags import boundary_tags, interface_tags, region_tags
from fracpar.operators.coefficients import Data, Piece, as_scalar, samples
from fracpar.operators.elliptic import EllipticOperator
from fracpar.parallel.reductions import global_any
from fracpar.solvers.discretisation import MOST_MISSED


class LinearKeywords(TypedDict):
    solver_parameters: SolverParameters
    options_prefix: str


@contextmanager
def naming(case: Case, key: str = "") -> Iterator[None]:
    """Put the file's name, and the key's, before the library's messages."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(case.path)):
            raise
        raise InputError(f"{case.path}: {key}{': ' if key else ''}{error}") from None


class Binding:
    """Names are resolved once, on the first mesh. Refinement keeps the tags."""

    def __init__(
        self,
        case: Case,
        named: NamedMesh,
        ensemble: Ensemble | None = None,
        fields: CaseFields | None = None,
    ) -> None:
        self.case, self.ensemble, mesh = case, ensemble, named.mesh
        self.fields = fields or CaseFields(case, mesh.comm)
        self.regions = Parts("region", region_tags(mesh), named.regions)
        inner, names = interface_tags(mesh), named.boundaries | named.interfaces
        self.boundaries = Parts("boundary part", sorted(boundary_tags(mesh) + inner), names)
        chosen = () if case.adapt is None else case.adapt.boundary or ()
        goal_parts = self.boundaries.numbers(chosen, f"{case.path}: adapt.boundary")
        self.conditions = BoundaryConditions(
            case, mesh, self.boundaries, set(inner), goal_parts, self.fields
        )

    def pose(self, mesh: MeshGeometry, degree: int) -> PosedProblem:
        return self.case.problem.pose(self, FunctionSpace(mesh, "CG", degree))

    @property
    def tolerance(self) -> float:
        """For an equation that takes the default method."""
        assert self.case.method.tolerance is not None
        return self.case.method.tolerance

    @property
    def linear_options(self) -> LinearKeywords:
        # The empty prefix lets PETSc options on the command line through as they are typed.
        return {"solver_parameters": self.case.solver.in_force(), "options_prefix": ""}

    def field(
        self, mesh: MeshGeometry, value: Diffusivity | ScalarField, key: str, **more: Expr
    ) -> Data:
        """An expression, a matrix of them, or either by region. `more` gives t and u."""

        def piece(entry: Expression | Matrix) -> Piece:
            if isinstance(entry, tuple):
                return [[self.fields.on_mesh(mesh, each) for each in row] for row in entry]
            return self.fields.on_mesh(mesh, entry, **more)

        if not isinstance(value, dict):
            return piece(value)
        tags = self.regions.numbers(value, f"{self.case.path}: problem.{key}")
        return dict(zip(tags, map(piece, value.values()), strict=True))

    def finite_field(self, space: WithGeometry, value: ScalarField, key: str) -> Expr:
        """Quadrature never looks at the vertices, where a typing error such as 1/x shows."""
        mesh = space.mesh()
        expression = as_scalar(mesh, self.field(mesh, value, key), f"problem.{key}")
        pieces = value.values() if isinstance(value, dict) else [value]
        if all(piece.constant is not None for piece in pieces):
            return expression
        if isinstance(value, dict):  # a node between two regions has two values
            values = samples(mesh, expression)
        else:
            values = Function(space).interpolate(expression).dat.data_ro
        if global_any(mesh.comm, ~np.isfinite(values)):
            raise InputError(
                f"problem.{key} is not finite at some nodes of the mesh. If the singularity "
                "is meant, cut it off, as in max(x, 1e-12)."
            )
        return expression

    def nodal_field(self, space: WithGeometry, value: Expression, key: str) -> Expr:
        """For data of which a solver takes only the values at the nodes."""
        data = self.fields.on_mesh(space.mesh(), value)
        if (share := share_lost_at_nodes(space, data)) > MOST_MISSED:
            warn(
                f"The mesh misses about {100 * share:.0f} % of problem.{key}, whose data vary "
                "inside cells. Refine the mesh, or make it follow the data."
            )
        return data

    def operator(
        self, space: WithGeometry, diffusivity: Diffusivity, reaction: ScalarField
    ) -> EllipticOperator:
        mesh = space.mesh()
        return EllipticOperator(
            space,
            self.field(mesh, diffusivity, "diffusivity"),
            bcs=self.conditions.dirichlet(space),
            robin=self.conditions.robin(mesh),
            reaction=self.field(mesh, reaction, "reaction"),
        )

    def goal(self, adapt: AdaptSettings) -> Goal:
        parts = self.conditions.goal_tags or "on_boundary"
        point = next(iter(self.case.output.probes), None)
        return named_goal(adapt.goal, GoalOptions(parts, adapt.flux == "gradient", point))

    def probes(self, space: WithGeometry) -> list[Cofunction]:
        with naming(self.case, "output.probes"):
            return [point_functional(space, point) for point in self.case.output.probes]
