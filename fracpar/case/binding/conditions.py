"""The condition on each part of a mesh's boundary."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from firedrake import DirichletBC
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr

from fracpar.case.binding.fields import CaseFields
from fracpar.case.binding.partition import cover
from fracpar.case.binding.parts import Parts
from fracpar.case.case import Case
from fracpar.case.values import Tag
from fracpar.errors import InputError
from fracpar.expressions.expression import Expression
from fracpar.mesh.tags import facet_memberships, tag_facets
from fracpar.operators.elliptic import RobinData


class Condition(NamedTuple):
    kind: str  # "dirichlet", "neumann" or "robin"
    value: Expression | None = None  # None for Neumann, and for a Dirichlet value of 0


class _Role(NamedTuple):
    """What a case makes of a facet."""

    condition: Condition | None  # None inside the domain, unless one is listed
    is_in_goal: bool
    is_inner: bool


class BoundaryConditions:
    """`by_tag` has each part's condition, as far as no listed part that overlaps it has another.

    Where the mesh's own groups cannot say that, its facets get further tags. `goal_parts` are
    those that a flux is taken through, and `goal_tags` hold each of their facets once.
    """

    def __init__(
        self,
        case: Case,
        mesh: MeshGeometry,
        parts: Parts,
        inner: set[int],
        goal_parts: list[int],
        fields: CaseFields,
    ) -> None:
        self._fields = fields
        given, default = _listed(case, parts, inner), Condition(case.problem.default_condition)
        shown = (tag for tag in parts.tags if tag in given or tag not in inner)
        self.by_tag = {tag: given.get(tag, default) for tag in shown}
        roles = {}
        for membership in facet_memberships(mesh):
            listed = [tag for tag in membership if tag in given]
            if other := [tag for tag in listed if given[tag] != given[listed[0]]]:
                raise InputError(
                    f"{case.path}: [boundary]: {parts.label(listed[0])} and "
                    f"{parts.label(other[0])} share facets, and their conditions disagree. "
                    "List one of them only, or make the groups disjoint."
                )
            is_inner = inner.issuperset(membership)
            condition = given[listed[0]] if listed else None if is_inner else default
            roles[membership] = _Role(
                condition, not set(membership).isdisjoint(goal_parts), is_inner
            )
        zero = Condition("dirichlet")
        outer = {role.condition for role in roles.values() if not role.is_inner}
        self._is_clamped = outer == {zero}

        def is_summed(role: _Role) -> bool:
            kind = role.condition and role.condition.kind
            is_weighed = kind == "dirichlet" and bool(goal_parts) and not self._is_clamped
            return role.is_in_goal or kind == "robin" or is_weighed

        used, left = cover(roles, dict.fromkeys([*goal_parts, *parts.tags]), is_summed)
        needed = [
            role
            for role in left
            if role.is_in_goal
            or (
                role.condition not in (None, Condition("neumann"))
                and (role.is_inner or not self._is_clamped)
            )
        ]
        if needed:
            used |= zip(tag_facets(mesh, [left[role] for role in needed]), needed, strict=True)
        self.goal_tags = [tag for tag, role in used.items() if role.is_in_goal]
        self._roles = {tag: used[tag] for tag in sorted(used) if used[tag].condition}
        self._outer_tags = [tag for tag in parts.tags if tag not in inner]

    def _values(self, mesh: MeshGeometry, wanted: str) -> Iterator[tuple[int, Expr]]:
        for tag, (condition, _, _) in self._roles.items():
            if condition and condition.kind == wanted and condition.value is not None:
                yield tag, self._fields.on_mesh(mesh, condition.value)

    def dirichlet(self, space: WithGeometry) -> list[DirichletBC]:
        zero = tuple(
            tag
            for tag, role in self._roles.items()
            if role.condition == Condition("dirichlet") and (role.is_inner or not self._is_clamped)
        )
        parts = ["on_boundary"] * self._is_clamped + [zero] * bool(zero)
        values = self._values(space.mesh(), "dirichlet")
        bcs = [DirichletBC(space, 0, each) for each in parts]
        return bcs + [DirichletBC(space, value, tag) for tag, value in values]

    def robin(self, mesh: MeshGeometry) -> RobinData:
        return dict(self._values(mesh, "robin"))

    @property
    def dirichlet_tags(self) -> list[int]:
        roles = self._roles.items()
        own = [tag for tag, role in roles if role.condition and role.condition.kind == "dirichlet"]
        return sorted({*own, *self._outer_tags}) if self._is_clamped else own


def _listed(case: Case, parts: Parts, inner: set[int]) -> dict[int, Condition]:
    boundary = case.boundary
    neumann = ["all"] if boundary.neumann == "all" else boundary.neumann
    by_kind: dict[str, Mapping[Tag, Expression | None]] = {
        "neumann": dict.fromkeys(neumann),
        "robin": boundary.robin,
        "dirichlet": boundary.dirichlet,
    }
    given: dict[int, Condition] = {}
    outer = [tag for tag in parts.tags if tag not in inner]
    for kind, values in by_kind.items():
        where = f"{case.path}: boundary.{kind}"
        for part, value in values.items():
            is_zero = kind == "dirichlet" and value is not None and value.constant == 0
            for tag in outer if part == "all" else [parts.number(part, where)]:
                if tag in inner and kind == "neumann":
                    raise InputError(
                        f"{where}: {parts.label(tag)} lies inside the domain, where u is "
                        "continuous. To insulate its two sides, cut the mesh open there."
                    )
                if tag in given:
                    raise InputError(f"{where}: {parts.label(tag)} is listed twice. Keep one.")
                given[tag] = Condition(kind, None if is_zero else value)
    return given
