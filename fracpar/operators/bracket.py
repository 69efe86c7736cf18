"""Two forms that a form lies between, where the mesh does not resolve its coefficients.

In a cell that a coefficient jumps in, or has a narrow feature in, each takes a constant. A
diffusivity acts like a constant between its harmonic and its arithmetic mean; those are Wiener's
bounds. Other coefficients act like their mean. The bounds also hold what the form's own quadrature
makes of the coefficient.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from firedrake import Function, TestFunction, VectorFunctionSpace, assemble
from firedrake.mesh import MeshGeometry
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.core.expr import Expr

from fracpar.fem.elements import couples_cells
from fracpar.fem.quadrature import polynomial_degree
from fracpar.fem.spaces import cell_space
from fracpar.fem.subcells.integrand import Integrand
from fracpar.fem.subcells.pieces import Pieces
from fracpar.fem.subcells.subdivision import Rule, Subdivision, subdivide
from fracpar.operators.coefficients import BoundaryParts
from fracpar.operators.factors import is_diffusivity, varying_factors, with_plain_factors
from fracpar.operators.misfit import Misfit, Variation
from fracpar.parallel.reductions import global_any, global_sum

ACCURACY = 1e-7  # relative, of the means
SHAPE_EFFECT = 0.25  # of the mean deviation: what a coefficient's shape adds to its mean's effect


@dataclass(frozen=True)
class Bracket:
    """`missed` is the most that the form's quadrature is off for a coefficient's mean over the
    mesh, as a share. `least` is the least value that a coefficient was seen to take.
    `insulates` says that a diffusivity from a file is not positive somewhere.
    """

    lower: ufl.Form
    upper: ufl.Form
    missed: float
    least: float
    insulates: bool


def bracket(
    form: ufl.Form, resistivity: bool = False, variation: Variation | None = None
) -> Bracket | None:
    """Of a linear or bilinear form. None where the mesh resolves all of its coefficients.

    With `resistivity` it has to resolve 1/k too, which the gradient of u follows. A smooth
    diffusivity that comes close to zero is a narrow barrier.
    """
    mesh, found = form.ufl_domain(), []
    lower, upper = list[ufl.Integral](), list[ufl.Integral]()
    for integral in form.integrals():
        integrand, limits = with_plain_factors(integral.integrand()), {}
        kind = integral.integral_type()
        if kind == "cell" or (mesh.ufl_cell().is_simplex and not couples_cells(integral)):
            for factor in dict.fromkeys(varying_factors(integrand)):
                if (means := _Means.of(mesh, factor, integral, resistivity)) is not None:
                    limits[factor] = means.limits(variation)
                    found.append(means)
        for side, integrals in enumerate((lower, upper)):
            changed = ufl.replace(integrand, {old: new[side] for old, new in limits.items()})
            integrals.append(integral.reconstruct(integrand=changed))
    if not found:
        return None
    missed, least = max(each.missed for each in found), min(each.least for each in found)
    least, insulates = mesh.comm.allreduce(least, min), any(each.insulates for each in found)
    return Bracket(ufl.Form(lower), ufl.Form(upper), missed, least, insulates)


def _resistivity(mesh: MeshGeometry, diffusivity: Expr) -> Integrand | None:
    """None unless it is positive: a user's form may have a weight that vanishes, as on an axis."""
    size = ufl.det(diffusivity) if diffusivity.ufl_shape else diffusivity
    cells = Pieces.of_cells(mesh, np.arange(mesh.cell_set.size))
    at_corners = Integrand(mesh, size).values(cells, np.eye(cells.reference.shape[1]))
    if global_any(mesh.comm, ~(at_corners > 0)):
        return None
    return Integrand(mesh, ufl.tr(ufl.inv(diffusivity)) if diffusivity.ufl_shape else 1 / size)


def _components(tensor: Expr) -> list[Expr]:
    return [tensor[index] if index else tensor for index in np.ndindex(tensor.ufl_shape)]


def _facets(integral: ufl.Integral) -> BoundaryParts | None:
    if integral.integral_type() == "cell":
        return None
    tags = integral.subdomain_id()
    return "on_boundary" if isinstance(tags, str) else tuple(np.atleast_1d(tags).tolist())


def _at_least(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Symmetric matrices that are no less than either."""
    values, vectors = np.linalg.eigh(second - first)
    return first + (vectors * np.maximum(values, 0)[:, None]) @ vectors.swapaxes(1, 2)


class _Means:
    """Of one factor of an integral, over each cell that has been split, or over its facets.

    `errors` are [2, cell]: of the integrals of the factor and of its inverse, where known.
    """

    def __init__(
        self, factor: Expr, integral: ufl.Integral, subdivision: Subdivision, errors: np.ndarray
    ) -> None:
        self._factor, self._integral, self._split = factor, integral, subdivision
        self._mesh, self._cells = subdivision.integrand.mesh, subdivision.cells
        self._integrands = [Integrand(self._mesh, each) for each in _components(factor)]
        self._sizes = subdivision.integrals(lambda rule: np.ones_like(rule.weights))[self._cells]
        self._doubt, self._inverse_doubt = (errors[:, self._cells] / self._sizes)[:, :, None]
        self.missed, self.least, self.insulates = 0.0, np.inf, False
        self._misfit = Misfit(subdivision, _components(factor), self._sizes)
        self._true = self._mean(self._values)
        self._sampled = self._sample(factor, self._true)

    @classmethod
    def of(
        cls, mesh: MeshGeometry, factor: Expr, integral: ufl.Integral, resistivity: bool
    ) -> "_Means | None":
        split, facets, errors = None, _facets(integral), np.zeros((2, mesh.cell_set.size))
        if polynomial_degree(factor) is None:
            split = subdivide(Integrand(mesh, sum(_components(factor))), ACCURACY, facets)
            errors[0] = 0 if split is None else split.cell_errors
        if resistivity and is_diffusivity(factor, integral):
            inverse = _resistivity(mesh, factor)
            if finer := inverse and subdivide(inverse, ACCURACY, facets, start=split):
                split, errors[1] = finer, finer.cell_errors
        return None if split is None else cls(factor, integral, split, errors)

    def limits(self, variation: Variation | None) -> tuple[Expr, Expr]:
        is_split = Function(cell_space(self._mesh))
        is_split.dat.data[self._cells] = 1
        limits = []
        for values in self._wiener_bounds(variation) or self._around_the_mean(variation):
            constants = Function(VectorFunctionSpace(self._mesh, "DG", 0, dim=values.shape[1]))
            constants.dat.data.reshape(-1, values.shape[1])[self._cells] = values
            entries = np.array([*constants], dtype=object).reshape(self._factor.ufl_shape).tolist()
            limit = ufl.as_tensor(entries) if self._factor.ufl_shape else entries
            limits.append(ufl.conditional(is_split > 0.5, limit, self._factor))
        return limits[0], limits[1]

    def _values(self, rule: Rule) -> np.ndarray:
        """[piece, point, component]"""
        values = np.stack([rule.values(each) for each in self._integrands], axis=2)
        if not self._factor.ufl_shape:
            self.least = np.fmin.reduce(values, axis=None, initial=self.least)
        return values

    def _mean(self, density: Callable[[Rule], np.ndarray]) -> np.ndarray:
        return np.nan_to_num(self._split.integrals(density)[self._cells] / self._sizes[:, None])

    def _sample(self, tensor: Expr, true: np.ndarray) -> np.ndarray:
        """Its means by the integral's own quadrature, whose error goes into `missed`."""
        integral, entries = self._integral, ufl.as_vector([1.0, *_components(tensor)])
        rule = dict(integral.metadata())
        if not rule.keys() & {"quadrature_degree", "quadrature_rule"}:
            whole = expand_derivatives(integral.integrand())
            rule["quadrature_degree"] = int(np.max(estimate_total_polynomial_degree(whole)))
        test = TestFunction(VectorFunctionSpace(self._mesh, "DG", 0, dim=len(entries)))
        density = ufl.inner(entries, test)
        if integral.integral_type() == "interior_facet":
            density = density("+") + density("-")
        sampling = integral.reconstruct(integrand=density, metadata=rule)
        sums = np.nan_to_num(assemble(ufl.Form([sampling])).dat.data_ro)
        sizes = sums[self._cells, :1]
        means = sums[self._cells, 1:] / np.where(sizes > 0, sizes, np.inf)
        change = abs(self._mesh.comm.allreduce(sizes[:, 0] @ (true - means))).sum()
        whole = global_sum(self._mesh.comm, abs(sums[:, 1:]))
        if tensor is self._factor:  # a file's data may be lost, though their mean is kept
            change = max(change, self._misfit.total)
        self.missed = max(self.missed, change / (max(change, whole) or 1.0))
        return means

    def _around_the_mean(self, variation: Variation | None) -> tuple[np.ndarray, np.ndarray]:
        def deviation(rule: Rule) -> np.ndarray:
            means = self._true[np.searchsorted(self._cells, rule.pieces.cells)]
            return abs(self._values(rule) - means[:, None])

        margin = SHAPE_EFFECT * self._mean(deviation) * self._misfit.has_rough_formula()[:, None]
        margin += self._doubt + self._misfit.effect(variation and variation.of_values)
        least, most = np.minimum(self._true, self._sampled), np.maximum(self._true, self._sampled)
        floor = np.where(least >= 0, least / 4, -np.inf)  # so that the operator stays positive
        return np.maximum(least - margin, floor), most + margin

    def _wiener_bounds(self, variation: Variation | None) -> tuple[np.ndarray, np.ndarray] | None:
        """None unless the factor is a diffusivity."""
        if not is_diffusivity(self._factor, self._integral):
            return None
        shape = self._factor.ufl_shape
        order = shape[0] if shape else 1
        least, most = np.full(len(self._cells), np.inf), np.zeros(len(self._cells))

        def inverse(rule: Rule) -> np.ndarray:
            matrices = np.nan_to_num(self._values(rule)).reshape(*rule.weights.shape, order, order)
            values, vectors = np.linalg.eigh(matrices) if shape else (matrices[..., 0], None)
            places = np.searchsorted(self._cells, rule.pieces.cells)
            np.minimum.at(least, places, values.min(axis=(1, 2)))
            np.maximum.at(most, places, values.max(axis=(1, 2)))
            inverses = 1 / np.where(values > 0, values, np.inf)
            if vectors is not None:
                inverses = (vectors * inverses[..., None, :]) @ vectors.swapaxes(2, 3)
            return inverses.reshape(*rule.weights.shape, order**2)

        true = self._mean(inverse)
        self.least = least.min(initial=self.least)
        if global_any(self._mesh.comm, least <= 0):
            self.insulates = self._split.integrand.has_stand_in
            return None
        sampled = self._sample(ufl.inv(self._factor) if shape else 1 / self._factor, true)
        identity, matrices = np.eye(order).ravel(), (-1, order, order)
        misplaced = np.minimum(self._doubt / most[:, None], 1) / least[:, None]
        true += np.maximum(misplaced, self._inverse_doubt) * identity
        lower = np.linalg.inv(_at_least(true.reshape(matrices), sampled.reshape(matrices)))
        arithmetic = self._true + np.minimum(self._doubt, most[:, None]) * identity
        upper = _at_least(arithmetic.reshape(matrices), self._sampled.reshape(matrices))
        if self._split.integrand.has_stand_in:
            effect = self._misfit.effect(variation and variation.of_gradients)
            margin = effect.reshape(matrices).sum(axis=2)[:, :, None] * np.eye(order)
            # About lower - margin, but positive. At a high contrast Wiener's bounds do the work.
            lower = _at_least(lower / 2, lower - margin)
            upper = upper + margin
        return lower.reshape(-1, order**2), upper.reshape(-1, order**2)
