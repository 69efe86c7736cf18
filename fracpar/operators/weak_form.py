"""The bilinear form of A with its Dirichlet conditions, and its matrices."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np
import ufl
from firedrake import DirichletBC, Function, FunctionSpace, TestFunction, TrialFunction
from firedrake.functionspaceimpl import WithGeometry
from mpi4py import MPI
from ufl.core.expr import Expr

from fracpar.errors import InputError
from fracpar.fem.quadrature import polynomial_degree, symmetric_measure, with_cell_rules
from fracpar.fem.seam import values_on_parts
from fracpar.fem.spaces import degree_of
from fracpar.fem.stand_in import stand_ins
from fracpar.operators.assembly import assemble_pencil, check_symmetric
from fracpar.operators.bracket import Bracket, bracket
from fracpar.operators.coefficients import (
    BoundaryParts,
    changeable_data,
    check_sign,
    checked_parts,
    samples,
)
from fracpar.operators.facet_integrals import facet_integral
from fracpar.operators.misfit import Variation
from fracpar.operators.pencil import Pencil
from fracpar.parallel.reductions import global_any
from fracpar.tape.inputs import TapedNumber, pinned


@dataclass(frozen=True)
class Coefficients:
    """Of -div(diffusivity grad u) + reaction u, with α in k du/dn + α u = 0 on the Robin parts."""

    diffusivity: Expr
    reaction: Expr | None
    robin: tuple[tuple[BoundaryParts, Expr], ...]

    def form_on(self, space: WithGeometry) -> ufl.Form:
        u, v, k = TrialFunction(space), TestFunction(space), self.diffusivity
        form = ufl.inner(k * ufl.grad(u), ufl.grad(v)) * _cell_measure(space, k, 1)
        if self.reaction is not None:
            form += self.reaction * u * v * _cell_measure(space, self.reaction, 0)
        for parts, value in self.robin:
            form += facet_integral(value * u * v, space.mesh(), parts, 2 * degree_of(space) + 3)
        return form

    def check_signs(self, space: WithGeometry) -> None:
        mesh = space.mesh()
        check_sign(mesh, samples(mesh, self.diffusivity), "diffusivity", strict=True)
        if self.reaction is not None:
            check_sign(mesh, samples(mesh, self.reaction), "reaction", strict=False)
        for parts, value in self.robin:
            values = Function(space).interpolate(value).dat.data_ro_with_halos
            check_sign(mesh, values[DirichletBC(space, 0, parts).nodes], "robin", strict=False)


def _cell_measure(space: WithGeometry, coefficient: Expr, derivatives: int) -> ufl.Measure:
    mesh = space.mesh()
    if polynomial_degree(coefficient) is not None:
        return ufl.dx(domain=mesh)
    lost = 2 * derivatives if mesh.ufl_cell().is_simplex else 0
    return symmetric_measure(mesh, 2 * degree_of(space) - lost + 3)


class WeakForm:
    """`coefficients` is None for a form that the user wrote."""

    def __init__(
        self, form: ufl.Form, bcs: tuple[DirichletBC, ...], coefficients: Coefficients | None
    ) -> None:
        self._given, self.form = form, with_cell_rules(form)
        self.bcs, self.coefficients = bcs, coefficients
        self.space: WithGeometry = form.arguments()[0].function_space()
        self._data = changeable_data(form)
        self._assembled: tuple[list[int], Pencil] | None = None

    @property
    def robin(self) -> tuple[tuple[BoundaryParts, Expr], ...]:
        return () if self.coefficients is None else self.coefficients.robin

    @property
    def dirichlet_data(self) -> list[tuple[BoundaryParts, Expr]]:
        """As the user gave it, and not interpolated."""
        mesh, data = self.space.mesh(), (bc._original_arg for bc in self.bcs)  # noqa: SLF001
        parts = (checked_parts(mesh, bc.sub_domain, "bcs") for bc in self.bcs)
        return list(zip(parts, map(ufl.as_ufl, data), strict=True))

    def dirichlet_expressions(self) -> list[Expr]:
        """Each condition's data as it stands, which `homogenize` makes zero."""
        expressions = []
        for bc in self.bcs:
            given = pinned(bc._original_arg)  # noqa: SLF001
            is_zero = isinstance(bc.function_arg, ufl.classes.Zero)
            expressions.append(0 if is_zero and not isinstance(given, TapedNumber) else given)
        return expressions

    @contextmanager
    def with_dirichlet(self, expressions: Sequence[Expr]) -> Iterator[None]:
        """Meanwhile the conditions have the data that they had, whatever was set since."""
        with ExitStack() as stack:
            for bc, now, then in zip(
                self.bcs, self.dirichlet_expressions(), expressions, strict=True
            ):
                if now is not then:
                    if isinstance(bc.function_arg, ufl.classes.Zero):
                        stack.callback(bc.homogenize)
                    stack.callback(bc.set_value, bc._original_arg)  # noqa: SLF001
                    bc.set_value(then)
            yield

    def enriched(self) -> "WeakForm":
        """The same operator on the same mesh, one degree higher."""
        space = FunctionSpace(self.space.mesh(), "CG", degree_of(self.space) + 1)
        if self.coefficients is None:
            arguments = TestFunction(space), TrialFunction(space)
            changes = dict(zip(self.form.arguments(), arguments, strict=True))
            form = ufl.replace(self._given, changes)
        else:
            form = self.coefficients.form_on(space)
        bcs = (
            DirichletBC(space, ufl.variable(g) if isinstance(g, Function) else g, parts)
            for parts, g in self.dirichlet_data  # a bare Function would have to be in this space
        )
        return WeakForm(form, tuple(bcs), self.coefficients)

    def pencil(self) -> Pencil:
        """K and M, assembled again only if a coefficient or the mesh has been assigned to."""
        contents = [zlib.crc32(np.ascontiguousarray(data.data_ro).data) for data in self._data]
        if self._assembled is not None:
            if not self.space.comm.allreduce(contents != self._assembled[0], MPI.LOR):
                return self._assembled[1]
            if self.coefficients is not None:
                self.coefficients.check_signs(self.space)
        pencil = assemble_pencil(self.form, self.bcs)
        if self.coefficients is None:
            check_symmetric(pencil)
        self._assembled = contents, pencil
        return pencil

    def bracket(
        self, resistivity: bool = False, variation: Variation | None = None
    ) -> Bracket | None:
        """Refuses a coefficient that is negative between the points that `check_signs` saw."""
        found = bracket(self.form, resistivity, variation)
        if (
            found is not None
            and (found.least < 0 or found.insulates)
            and self.coefficients is not None
        ):
            raise InputError(
                f"A coefficient reaches {found.least:.3g} between the nodes. The diffusivity "
                "must be positive everywhere, and reaction and robin at least 0."
            )
        return found

    def boundary_values(self) -> Function | None:
        """The Dirichlet data, zero inside; None where it is zero everywhere."""
        if all(isinstance(bc.function_arg, ufl.classes.Zero) for bc in self.bcs):
            return None
        values = Function(self.space)
        for bc, data in zip(self.bcs, self.dirichlet_expressions(), strict=True):
            bc.apply(values)
            if stand_ins(data):  # Firedrake has taken a node's value from any one of its cells
                nodes = bc.nodes[bc.nodes < self.space.dof_dset.size]
                parts = checked_parts(self.space.mesh(), bc.sub_domain, "bcs")
                values.dat.data[nodes] = values_on_parts(self.space, data, parts, nodes)
        if global_any(self.space.comm, ~np.isfinite(values.dat.data_ro)):
            raise InputError("The Dirichlet data is not finite everywhere. Check its expression.")
        return values if global_any(self.space.comm, values.dat.data_ro) else None
