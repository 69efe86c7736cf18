"""Quadrature rules that do not depend on the order of a cell's vertices.

That order changes with the number of ranks, so any other rule makes results depend on it.
FIAT's rules are symmetric on intervals, triangles and tensor cells, but not on tetrahedra. That
is harmless where a rule is exact, which on curved tetrahedra would cost too much.
"""

from functools import cache
from itertools import permutations

import FIAT
import numpy as np
import ufl
from FIAT.quadrature_schemes import create_quadrature
from FIAT.reference_element import make_lattice
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake.mesh import MeshGeometry
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_elements
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from fracpar.fem.stand_in import inexact_stand_ins
from fracpar.fem.tetrahedron_rules import HIGHEST_DEGREE, tetrahedron_rule
from fracpar.mesh.curved.nodes import geometry_order

FOR_CURVATURE = 2  # degrees of a rule, beyond what a straight cell needs
NEAR_BOUNDARY = 1e-4  # how far inside its cell a closed rule's outer points lie
_NOT_POLYNOMIAL = (
    ufl.classes.MathFunction,
    ufl.classes.Conditional,
    ufl.classes.Abs,
    ufl.classes.MinValue,
    ufl.classes.MaxValue,
    ufl.classes.Atan2,
    ufl.classes.BesselFunction,
)


def _varies_in_cell(expression: Expr) -> bool:
    return any(
        isinstance(node, ufl.SpatialCoordinate)
        or (isinstance(node, ufl.Coefficient) and node.ufl_element().embedded_superdegree > 0)
        for node in unique_pre_traversal(expression)
    )


def polynomial_degree(expression: Expr) -> int | None:
    """The degree on each cell, or None where the expression is no polynomial there."""
    if inexact_stand_ins(expression):
        return None
    if not _varies_in_cell(expression):
        return 0
    for node in unique_pre_traversal(expression):
        operands = node.ufl_operands
        if isinstance(node, ufl.classes.Conditional):
            rough = operands[:1]
        elif isinstance(node, ufl.classes.Division):
            rough = operands[1:]
        elif isinstance(node, ufl.classes.Power):
            whole = isinstance(operands[1], ufl.classes.IntValue) and int(operands[1]) >= 0
            rough = () if whole else operands
        else:
            rough = operands if isinstance(node, _NOT_POLYNOMIAL) else ()
        if any(_varies_in_cell(operand) for operand in rough):
            return None
    degree = int(np.max(estimate_total_polynomial_degree(expression)))
    return degree if degree <= 16 else None


def _rule(name: str, points: np.ndarray, weights: np.ndarray) -> QuadratureRule:
    rule = QuadratureRule(PointSet(points), weights, ref_el=FIAT.ufc_simplex(points.shape[1]))
    rule.ufl_signature = f"{name} {hash(rule)}"  # compiled kernels are cached under this
    return rule


@cache
def _interpolatory(dimension: int, degree: int, closed: bool) -> QuadratureRule:
    cell = FIAT.ufc_simplex(dimension)
    points = np.array(make_lattice(cell.vertices, degree, variant="gll" if closed else "gl"))
    if closed:  # just inside, so that data which jump at a facet are taken from this side
        points += NEAR_BOUNDARY * (1 / (dimension + 1) - points)
    basis = FIAT.expansions.ExpansionSet(cell)
    gauss = create_quadrature(cell, degree)
    moments = basis.tabulate(degree, gauss.get_points()) @ gauss.get_weights()
    weights = np.linalg.solve(basis.tabulate(degree, points), moments)
    return _rule("interpolatory", points, weights)


@cache
def _chambers(degree: int) -> QuadratureRule:
    """A Gauss rule in each of the 24 tetrahedra of the barycentric subdivision."""
    cell = FIAT.ufc_simplex(3)
    gauss = create_quadrature(cell, degree)
    inner = np.array(gauss.get_points())
    corners = np.tril(np.ones((4, 4))) / np.arange(1, 5)[:, None]
    barycentric = np.column_stack([1 - inner.sum(axis=1), inner]) @ corners
    points = np.vstack([barycentric[:, order[1:]] for order in permutations(range(4))])
    return _rule("chambers", points, np.tile(gauss.get_weights(), 24) / 24)


@cache
def _symmetric(degree: int) -> QuadratureRule:
    if degree > HIGHEST_DEGREE:
        return _chambers(degree)
    return _rule("symmetric", *tetrahedron_rule(degree))


def _has_curved_tetrahedra(mesh: MeshGeometry) -> bool:
    return mesh.ufl_cell().cellname == "tetrahedron" and geometry_order(mesh) > 1


def _curved_rule(mesh: MeshGeometry, degree: int, needed: int = 0) -> QuadratureRule:
    """Exact for volumes, and to `degree` as far as the table reaches; to `needed` in any case."""
    wanted = max(degree, 3 * (geometry_order(mesh) - 1))
    return _symmetric(max(needed, min(wanted, HIGHEST_DEGREE)))


def cell_rule(mesh: MeshGeometry, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and weights of `cell_measure`, on the reference cell of a mesh of simplices."""
    if _has_curved_tetrahedra(mesh):
        rule = _curved_rule(mesh, degree + FOR_CURVATURE, degree)
        return rule.point_set.points, rule.weights
    dimension = mesh.topological_dimension
    exact = degree + dimension * (geometry_order(mesh) - 1)
    gauss = create_quadrature(FIAT.ufc_simplex(dimension), exact)
    return gauss.get_points(), gauss.get_weights()


def cell_measure(mesh: MeshGeometry, degree: int) -> ufl.Measure:
    """dx for an integrand that is a polynomial of this degree on the reference cell."""
    if not _has_curved_tetrahedra(mesh):
        return ufl.dx(domain=mesh)
    return ufl.dx(domain=mesh, scheme=_curved_rule(mesh, degree + FOR_CURVATURE, degree))


def with_cell_rules(form: ufl.Form) -> ufl.Form:
    """The form, with a symmetric rule for each integral over curved tetrahedra that names none.

    A simple load takes the rule of the mass matrix, so that a constant is its own projection.
    """
    if not any(_has_curved_tetrahedra(mesh) for mesh in form.ufl_domains()):
        return form
    integrals = []
    for integral in form.integrals():
        chosen, integrand = integral.metadata(), expand_derivatives(integral.integrand())
        elements = extract_elements(integrand)
        is_open = not chosen.keys() & {"quadrature_degree", "quadrature_rule"} and all(
            element.family() != "Quadrature" for element in elements
        )
        if integral.integral_type() == "cell" and is_open:
            square = 2 * max((element.embedded_superdegree for element in elements), default=0)
            degree = estimate_total_polynomial_degree(integrand)
            needed = min(degree, square) if len(form.arguments()) == 2 else square
            rule = _curved_rule(integral.ufl_domain(), max(degree, needed) + FOR_CURVATURE, needed)
            integral = integral.reconstruct(metadata={**chosen, "quadrature_rule": rule})
        integrals.append(integral)
    return ufl.Form(integrals)


def is_integrated_by_one_rule(mesh: MeshGeometry, data: Expr, degree: int) -> bool:
    """Whether `with_cell_rules` is enough for data times polynomials of this degree."""
    own = polynomial_degree(data)
    if own is None or not _has_curved_tetrahedra(mesh):
        return own is not None
    return own <= degree or own + degree + FOR_CURVATURE <= HIGHEST_DEGREE


def symmetric_measure(mesh: MeshGeometry, degree: int) -> ufl.Measure:
    """dx with positive weights, exact to this degree on straight cells."""
    if _has_curved_tetrahedra(mesh):
        return ufl.dx(domain=mesh, scheme=_curved_rule(mesh, degree, degree - 3))
    if mesh.ufl_cell().cellname != "tetrahedron":
        return ufl.dx(domain=mesh, degree=degree)
    if degree <= 5:
        return ufl.dx(domain=mesh, degree=5)
    return ufl.dx(domain=mesh, scheme=_chambers(degree))


def closed_measure(mesh: MeshGeometry, degree: int) -> ufl.Measure:
    """dx with points next to each cell's boundary, which see a layer that Gauss points miss."""
    if not mesh.ufl_cell().is_simplex:
        return ufl.dx(domain=mesh, degree=degree)
    return ufl.dx(domain=mesh, scheme=_interpolatory(mesh.topological_dimension, degree, True))


def successive_rules(mesh: MeshGeometry, degree: int) -> list[tuple[ufl.Measure, int]]:
    """Ever finer rules for data times polynomials of `degree`, with their points per cell."""
    dimension = mesh.topological_dimension
    if mesh.ufl_cell().cellname == "tetrahedron":
        rules = [
            _interpolatory(3, degree + 3, True),
            _interpolatory(3, degree + 5, False),
            _chambers(degree + 4),
            _chambers(min(degree + 9, 15)),
        ]
        if _has_curved_tetrahedra(mesh):
            least = _curved_rule(mesh, 2 * degree + FOR_CURVATURE, 2 * degree)
            finer = _symmetric(max(HIGHEST_DEGREE, 2 * degree))
            finest = _chambers(max(15, 2 * degree))
            rules = [rules[0], *dict.fromkeys([least, finer, finest])]
        return [(ufl.dx(domain=mesh, scheme=rule), len(rule.weights)) for rule in rules]
    degrees = {1: (degree + 9, 40, 200), 2: (degree + 9, degree + 22, 50), 3: (degree + 8, 25)}
    gauss = [(ufl.dx(domain=mesh, degree=q), (q // 2 + 1) ** dimension) for q in degrees[dimension]]
    return [(closed_measure(mesh, degree + 4), 0), *gauss]
