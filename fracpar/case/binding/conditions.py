"""The condition on each part of a mesh's boundary."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from firedrake import DirichletBC, SpatialCoordinate
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr

from fracpar.case.binding.parts import Parts
from fracpar.case.case import Case
from fracpar.case.values import Tag
from fracpar.errors import InputError
from fracpar.expressions.expression import Expression
from fracpar.operators.elliptic import RobinData


class Condition(NamedTuple):
    kind: str  # "dirichlet", "neumann" or "robin"
    value: Expression | None = None  # None for Neumann, and for a Dirichlet value of 0


def on_mesh(mesh: MeshGeometry, expression: Expression, **more: Expr) -> Expr:
    return expression.to_ufl(dict(zip("xyz", SpatialCoordinate(mesh), strict=False)) | more)


class BoundaryConditions:
    def __init__(self, case: Case, parts: Parts, overlaps: Iterable[tuple[int, int]]) -> None:
        boundary = case.boundary
        neumann = ["all"] if boundary.neumann == "all" else boundary.neumann
        by_kind: dict[str, Mapping[Tag, Expression | None]] = {
            "neumann": dict.fromkeys(neumann),
            "robin": boundary.robin,
            "dirichlet": boundary.dirichlet,
        }
        given: dict[int, Condition] = {}
        for kind, values in by_kind.items():
            where = f"{case.path}: boundary.{kind}"
            for part, value in values.items():
                is_zero = kind == "dirichlet" and value is not None and value.constant == 0
                for tag in parts.tags if part == "all" else [parts.number(part, where)]:
                    if tag in given:
                        raise InputError(f"{where}: {parts.label(tag)} is listed twice. Keep one.")
                    given[tag] = Condition(kind, None if is_zero else value)
        default = Condition(case.problem.default_condition)
        self.by_tag = {tag: given.get(tag, default) for tag in parts.tags}
        for first, second in overlaps:
            if self.by_tag[first] != self.by_tag[second] or self.by_tag[first].kind == "robin":
                raise InputError(
                    f"{case.path}: [boundary]: {parts.label(first)} and {parts.label(second)} "
                    "share facets, so cannot have separate conditions. Make the groups disjoint."
                )

    def _values(self, mesh: MeshGeometry, wanted: str) -> Iterator[tuple[int, Expr]]:
        for tag, (kind, value) in self.by_tag.items():
            if kind == wanted and value is not None:
                yield tag, on_mesh(mesh, value)

    def dirichlet(self, space: WithGeometry) -> list[DirichletBC]:
        zero = tuple(tag for tag, given in self.by_tag.items() if given == Condition("dirichlet"))
        everywhere = len(zero) == len(self.by_tag)
        bcs = [DirichletBC(space, 0, "on_boundary" if everywhere else zero)] if zero else []
        values = self._values(space.mesh(), "dirichlet")
        return bcs + [DirichletBC(space, value, tag) for tag, value in values]

    def robin(self, mesh: MeshGeometry) -> RobinData:
        return dict(self._values(mesh, "robin"))

    @property
    def dirichlet_tags(self) -> list[int]:
        return [tag for tag, given in self.by_tag.items() if given.kind == "dirichlet"]
