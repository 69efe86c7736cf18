"""Cells split into pieces until an integrand is smooth on each, or what is left is negligible."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import FIAT
import numpy as np
import ufl
from FIAT.quadrature_schemes import create_quadrature
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr

from fracpar.fem.subcells.integrand import Integrand, chunks
from fracpar.fem.subcells.pieces import Pieces, measures
from fracpar.mesh.curved.nodes import is_affine
from fracpar.parallel.reductions import global_any, global_sum

RULE_DEGREES = {0: (0, 0), 1: (13, 19), 2: (10, 14), 3: (6, 9)}  # by the pieces' dimension
MOST_PIECES, MOST_PER_CELL = 30_000, 12  # whichever allows more
MOST_LEVELS = 400
UNBOUNDED = 4.0  # where there is no bound, the spread of the samples times this stands for it
SEEN = 0.05  # of the samples' spread: the error of a rule that has points on both sides of a jump
# Each point of a file's data costs a search, and few of its pieces are smooth enough for more.
DATA_RULE_DEGREES = {0: (0, 0), 1: (7, 13), 2: (4, 8), 3: (2, 5)}
DATA_SEEN = 0.1
DATA_PIECES, DATA_PER_CELL = (8_000, 100_000), 4  # the least and the most


def _rule_degrees(integrand: Integrand, dimension: int) -> tuple[int, int]:
    return (DATA_RULE_DEGREES if integrand.has_stand_in else RULE_DEGREES)[dimension]


@cache
def gauss_rule(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric [point, corner], and weights that sum to 1."""
    if not dimension:
        return np.ones((1, 1)), np.ones(1)
    rule = create_quadrature(FIAT.ufc_simplex(dimension), degree)
    points, weights = np.array(rule.get_points()), np.array(rule.get_weights())
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def _density(mesh: MeshGeometry) -> Expr:
    """From the Jacobian's minors, as det(JᵀJ) cancels to nothing in a thin cell."""
    jacobian = ufl.Jacobian(mesh)
    axes, dimension = jacobian.ufl_shape
    minors = (
        ufl.det(ufl.as_matrix([[jacobian[i, j] for j in range(dimension)] for i in kept]))
        for kept in combinations(range(axes), dimension)
    )
    return ufl.sqrt(sum(minor**2 for minor in minors))


@dataclass(frozen=True)
class Rule:
    """Points in some pieces, with their weights [piece, point]."""

    pieces: Pieces
    barycentric: np.ndarray
    weights: np.ndarray

    def values(self, integrand: Integrand) -> np.ndarray:
        return integrand.values(self.pieces, self.barycentric)


@dataclass(frozen=True)
class Subdivision:
    """`errors` are those of the integrand's integral over each piece."""

    integrand: Integrand
    pieces: Pieces
    errors: np.ndarray

    @cached_property
    def cells(self) -> np.ndarray:
        """Those that have pieces."""
        return np.unique(self.pieces.cells)

    @property
    def cell_errors(self) -> np.ndarray:
        """For each of this rank's cells."""
        return np.bincount(self.pieces.cells, self.errors, self.integrand.mesh.cell_set.size) + 0.0

    def integrals(self, density: Callable[[Rule], np.ndarray]) -> np.ndarray:
        """[cell, ...] over each of this rank's cells, of a density [piece, point, ...]."""
        total = np.zeros(self.integrand.mesh.cell_set.size)
        for number, rule in enumerate(self.rules()):
            by_piece = np.einsum("nq,nq...->n...", rule.weights, density(rule))
            total = total if number else np.zeros((len(total), *by_piece.shape[1:]))
            np.add.at(total, rule.pieces.cells, by_piece)
        return total

    def rules(self, degree: int = 0) -> Iterator[Rule]:
        """For the integrand times polynomials of this degree, a chunk of pieces at a time."""
        mesh, dimension = self.integrand.mesh, self.pieces.reference.shape[1] - 1
        barycentric, weights = gauss_rule(
            dimension, _rule_degrees(self.integrand, dimension)[1] + degree
        )
        density = None
        if not is_affine(mesh) and dimension == mesh.topological_dimension:
            density = Integrand(mesh, _density(mesh))
        for part in chunks(len(self.pieces)):
            pieces = self.pieces[part]
            if density is None:
                sizes = measures(pieces.physical)[:, None]
            else:
                sizes = measures(pieces.reference)[:, None] * density.values(pieces, barycentric)
            yield Rule(pieces, barycentric, sizes * weights)


@dataclass(frozen=True)
class _Assessment:
    """Of each piece. Those where the integrand has no bound have `blind` volumes."""

    errors: np.ndarray
    sizes: np.ndarray  # integrals of the absolute value
    blind: np.ndarray
    cuts: np.ndarray
    can_split: np.ndarray

    @classmethod
    def of(cls, integrand: Integrand, pieces: Pieces) -> "_Assessment":
        dimension, volumes = pieces.reference.shape[1] - 1, measures(pieces.physical)
        bounds = integrand.enclosure(pieces)
        is_blind, means = ~np.isfinite(bounds.rough), []
        for degree in _rule_degrees(integrand, dimension):
            barycentric, weights = gauss_rule(dimension, degree)
            values = integrand.values(pieces, barycentric)
            values[~np.isfinite(values)] = 0  # the caller's own quadrature refuses these
            means.append(values @ weights)
        spread = np.ptp(values, axis=1)
        with np.errstate(invalid="ignore"):  # infinite data, which the caller refuses too
            is_seen = spread >= (bounds.hi - bounds.lo) / 2
        seen = (DATA_SEEN if integrand.has_stand_in else SEEN) * spread
        rough = np.where(is_seen, np.minimum(bounds.rough, seen), bounds.rough)
        rough = np.where(is_blind, UNBOUNDED * spread, rough)
        errors = volumes * np.maximum(rough, abs(means[1] - means[0]))
        sizes = volumes * (abs(values) @ abs(weights))
        return cls(errors, sizes, volumes * is_blind, bounds.cut, pieces.can_split)

    def replaced(self, chosen: np.ndarray, new: "_Assessment") -> "_Assessment":
        pairs = zip(vars(self).values(), vars(new).values(), strict=True)
        return _Assessment(*(np.concatenate([old[~chosen], more]) for old, more in pairs))


def subdivide(
    integrand: Integrand,
    accuracy: float,
    facets: tuple[int, ...] | str | None = None,
    start: Subdivision | None = None,
) -> Subdivision | None:
    """Of the cells, or of these parts' facets, on which the integrand is rough.

    It aims at this accuracy, relative to the integral of the absolute value. Where the integrand
    is smooth on all ranks the result is None. The pieces of `start` are kept, and split further.
    """
    mesh = integrand.mesh
    if facets is None:
        pieces = Pieces.of_cells(mesh, integrand.doubtful_cells())
    else:
        pieces = Pieces.of_facets(mesh, facets)
    is_rough = integrand.is_off[pieces.cells]
    bounds = integrand.enclosure(pieces[~is_rough])
    # Rough parts this small beside the piece's own values can do no harm.
    is_rough[~is_rough] = bounds.rough > 1e-3 * accuracy * bounds.mignitude
    if not global_any(mesh.comm, is_rough):
        return None
    pieces = pieces[np.isin(pieces.cells, pieces.cells[is_rough])]
    allowed = MOST_PER_CELL * mesh.comm.allreduce(len(pieces))
    if start is not None:
        pieces = pieces[~np.isin(pieces.cells, start.cells)] + start.pieces
    return _split(integrand, pieces, accuracy, allowed)


def subdivide_all(
    integrand: Integrand, accuracy: float, facets: tuple[int, ...] | str | None = None
) -> Subdivision:
    """Of all cells, or these parts' facets. A smooth one stays whole if that is accurate enough."""
    mesh = integrand.mesh
    if facets is not None:
        return _split(integrand, Pieces.of_facets(mesh, facets), accuracy)
    return _split(integrand, Pieces.of_cells(mesh, np.arange(mesh.cell_set.size)), accuracy)


def _split(integrand: Integrand, pieces: Pieces, accuracy: float, allowed: int = 0) -> Subdivision:
    """The worst pieces first, until `allowed` or MOST_PIECES more are made."""
    comm = integrand.mesh.comm
    state, count = _Assessment.of(integrand, pieces), comm.allreduce(len(pieces))
    volume, most = global_sum(comm, measures(pieces.physical)), count + max(MOST_PIECES, allowed)
    if integrand.has_stand_in:
        rough = comm.allreduce(int(integrand.is_off.sum()))
        most = count + int(np.clip(DATA_PER_CELL * rough, *DATA_PIECES))
    for _ in range(MOST_LEVELS):
        size = global_sum(comm, state.sizes)
        needs = (state.errors + state.blind * ((size or 1.0) / volume)) * state.can_split
        total = global_sum(comm, needs)
        if total <= accuracy * size:
            break
        chosen = needs > 0.93 * total / count
        count += comm.allreduce(int(chosen.sum()))
        if count > most:
            break
        halves = pieces[chosen].split(state.cuts[chosen])
        pieces = pieces[~chosen] + halves
        state = state.replaced(chosen, _Assessment.of(integrand, halves))
    return Subdivision(integrand, pieces, state.errors)
