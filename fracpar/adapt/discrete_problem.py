"""The problem on one of the two spaces that the estimator compares."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import ufl
from firedrake import Cofunction, Function
from ufl.core.expr import Expr

from fracpar.adapt.resolvents import ResolventStore
from fracpar.errors import InputError
from fracpar.fem.elements import cell_volumes, element_matrices
from fracpar.fem.load import ACCURACY as LOAD_ACCURACY
from fracpar.fem.load import Load, subdivided_load
from fracpar.fem.quadrature import polynomial_degree
from fracpar.fem.seam import interpolated
from fracpar.fem.subcells.integrand import Integrand
from fracpar.fem.subcells.subdivision import subdivide_all
from fracpar.operators.coefficients import Source, as_scalar
from fracpar.operators.weak_form import WeakForm
from fracpar.parallel.reductions import global_any, max_norm
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.steady import RightHandSide, SteadyEquation, SteadySolver

FEW_CELLS = 20_000  # on which NumPy integrates a source sooner than its kernels are compiled


@dataclass
class _Shared:
    """What the first exponent makes, and the others use again."""

    enriched: "DiscreteProblem | None" = None
    element_stiffness: np.ndarray | None = None


class DiscreteProblem:
    """With the solver's own weak form, or with another on the same mesh.

    `accuracy` is the relative one of the load. `primal` and `dual` are work space for one
    resolvent's solutions.
    """

    def __init__(
        self,
        solver: SteadySolver,
        source: Source | Load,
        weak_form: WeakForm | None = None,
        accuracy: float = LOAD_ACCURACY,
    ) -> None:
        context, self.equation = solver.context, solver.equation
        self._solver, self.accuracy = solver, accuracy
        self.weak_form = weak_form or context.weak_form
        options = replace(context.options, auxiliary=True)
        self.discretisation = Discretisation(self.weak_form, options, context.cost)
        self.space, self.pencil = self.weak_form.space, self.discretisation.pencil
        self.nodes = self.pencil.nodes
        self.load = self._load(source)
        if self.load.expression is None:
            raise InputError("Adaptation needs the source as an expression, not as a linear form.")
        if self.load.is_undetected:
            raise InputError(
                "The source is zero everywhere on this mesh, so nothing guides the "
                "adaptation. Check its place and its units, or give the source as 0."
            )
        self.source: Expr = self.load.expression
        self.right = RightHandSide(self.discretisation, self.load, self.equation.zeroth_order)
        self.primal, self.dual = Function(self.space), Function(self.space)
        is_list = len(self.equation.members()) > 1
        self.resolvents = ResolventStore(self.discretisation.linear, accuracy, is_list).of
        self._shared = _Shared()

    def _load(self, source: Source | Load) -> Load:
        """A load of another problem on this mesh lends its work."""
        mesh, subdivision = self.space.mesh(), None
        if isinstance(source, Load):
            if source.whole.function_space() == self.space.dual():
                return source
            subdivision = source.subdivision
            source = source.expression
        if not isinstance(source, ufl.Form | Cofunction):
            source = as_scalar(mesh, source, "source")
            is_small = mesh.comm.allreduce(mesh.cell_set.size) <= FEW_CELLS
            if is_small and polynomial_degree(source) is None:
                subdivision = subdivision or subdivide_all(Integrand(mesh, source), self.accuracy)
                return subdivided_load(self.nodes, self.pencil.mass_diagonal, source, subdivision)
        return self.discretisation.load(source, accuracy=self.accuracy)

    def for_equation(self, equation: SteadyEquation) -> "DiscreteProblem":
        """For one of the solver's exponents. All set-up and solves are shared."""
        member = copy(self)
        member.equation = equation
        return member

    def enriched(self) -> "DiscreteProblem":
        """One degree higher."""
        if self._shared.enriched is None:
            weak_form = self.weak_form.enriched()
            self._shared.enriched = DiscreteProblem(
                self._solver, self.load, weak_form, self.accuracy
            )
        return self._shared.enriched.for_equation(self.equation)

    def with_form(self, form: ufl.Form) -> "DiscreteProblem":
        """With other coefficients."""
        weak_form = WeakForm(form, self.weak_form.bcs, self.weak_form.coefficients)
        changed = DiscreteProblem(self._solver, self.load, weak_form, self.accuracy)
        return changed.for_equation(self.equation)

    @property
    def element_stiffness(self) -> np.ndarray:
        if self._shared.element_stiffness is None:
            self._shared.element_stiffness = element_matrices(self.weak_form.form)
        return self._shared.element_stiffness

    @cached_property
    def volumes(self) -> np.ndarray:
        return cell_volumes(self.space.mesh())

    @cached_property
    def projected_source(self) -> np.ndarray:
        """The L2 projection of the source, on the free nodes."""
        load = self.pencil.null_space.deflated_load(self.right.reduced)
        return self.discretisation.linear.project(load)

    def source_is_nonzero_at(self, nodes: np.ndarray) -> bool:
        """If it is at Dirichlet nodes, u behaves like dist^(2s) there."""
        values = np.abs(interpolated(self.space, self.source).dat.data_ro_with_halos)
        largest = max_norm(self.nodes.comm, values[np.isfinite(values)])
        return global_any(self.nodes.comm, ~(values[nodes] <= 1e-8 * largest))

    def assign(
        self, function: Function, field: np.ndarray, boundary: Function | None = None
    ) -> None:
        """Put a field, plus any `boundary`, into `primal` or `dual`."""
        values = function.dat.data
        values[:] = 0 if boundary is None else boundary.dat.data_ro
        values[self.nodes.indices] += field
