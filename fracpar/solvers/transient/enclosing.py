"""Survey a source whose expression shows all that it does with t, by interval arithmetic.

Conditions on t alone give the switches. Each function of t in the expression is then bounded
over ever shorter pieces of time, until its samples show all that its bounds allow. It is taken
apart from the terms and factors around it, so that none of them can hide it.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
import ufl
from firedrake import Constant, Function, FunctionSpace
from firedrake.mesh import MeshGeometry
from mpi4py import MPI
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from fracpar.expressions.bounds.enclosure import Enclosure
from fracpar.expressions.bounds.formula import Formula
from fracpar.fem.spaces import broken_family
from fracpar.solvers.transient.timetable import Survey

MOST_PIECES = 2**15
POINTS = 30_000  # in space, unless there are more cells
CHUNK = 2**16  # pieces times points in one call of NumPy
EARLIEST = 2.0**-85  # of the end time: a switch before it is one at t = 0
MARGIN = 2.0**-44  # a compiled kernel may round a condition differently
# What samples may miss, against the function's peak: at one point, and in the mean over all time.
HIDDEN_HEIGHT, HIDDEN_MEAN = 0.05, 1e-6
SWEEP, FEW_POINTS = 0.3, 16  # a piece may have a front pass this share of its points, or so few

_COMPARISONS = classes.LT, classes.LE, classes.GT, classes.GE
_FUNCTIONS = (
    classes.MathFunction,
    classes.Power,
    classes.Abs,
    classes.MinValue,
    classes.MaxValue,
    classes.Atan2,
    classes.BesselFunction,
)


def _is_uniform(expression: Expr) -> bool:
    fixed = classes.ConstantValue, classes.MultiIndex, classes.Label
    return all(isinstance(each, fixed) for each in traverse_unique_terminals(expression))


def _uses(expression: Expr, time: Constant) -> bool:
    return any(each is time for each in traverse_unique_terminals(expression))


def _functions_of_time(source: Expr, time: Constant) -> Iterator[Expr]:
    """The outermost that are not polynomials in t, each as 0 where its branch is not taken."""
    pending: list[tuple[Expr, tuple[Expr, ...]]] = [(source, ())]
    seen = set()
    while pending:
        node, guards = entry = pending.pop()
        if entry in seen or not _uses(node, time):
            continue
        seen.add(entry)
        operands = node.ufl_operands
        is_quotient = isinstance(node, classes.Division) and _uses(operands[1], time)
        is_function = is_quotient or isinstance(node, _FUNCTIONS + _COMPARISONS)
        if is_function and not any(each.ufl_free_indices for each in operands):
            value = ufl.conditional(node, 1, 0) if isinstance(node, _COMPARISONS) else node
            yield ufl.conditional(reduce(ufl.And, guards), value, 0) if guards else value
        elif isinstance(node, classes.Conditional):
            condition = operands[0]
            if _uses(condition, time) and not _is_uniform(condition):
                yield ufl.conditional(condition, 1, 0)
            pending.append((operands[1], (*guards, condition)))
            pending.append((operands[2], (*guards, ufl.Not(condition))))
        else:
            pending.extend((each, guards) for each in operands)


class _Course:
    """A function of t at points of the mesh; at one, on each rank, if it is the same at all."""

    def __init__(self, expression: Expr, time: Constant, mesh: MeshGeometry) -> None:
        self._formula, self.is_uniform = Formula(expression), _is_uniform(expression)
        self.comm = MPI.COMM_SELF if self.is_uniform else mesh.comm
        self.points, self._inputs = 1, list[np.ndarray | None]()
        if not self.is_uniform:
            per_cell = POINTS / mesh.comm.allreduce(mesh.cell_set.size)
            degree = int(np.clip(per_cell ** (1 / mesh.topological_dimension) - 1, 0, 8))
            work = Function(FunctionSpace(mesh, broken_family(mesh), degree))
            self.points = len(work.dat.data_ro)
        for each in self._formula.inputs:
            if each is time:
                self._inputs.append(None)
            elif _is_uniform(each):
                self._inputs.append(np.full(self.points, float(each)))
            else:
                self._inputs.append(work.interpolate(each).dat.data_ro.copy())

    def values(self, times: np.ndarray, points: np.ndarray) -> np.ndarray:
        given = [times if each is None else each[points] for each in self._inputs]
        return np.broadcast_to(self._formula.evaluate(given), times.shape)

    def bounds(self, starts: np.ndarray, ends: np.ndarray, points: np.ndarray) -> Enclosure:
        span = np.column_stack([starts, ends])
        with np.errstate(all="ignore"):
            given = [span if each is None else each[points, None] for each in self._inputs]
            return self._formula.enclose([Enclosure.affine(each) for each in given])


def _changes(indicator: _Course, end: float) -> np.ndarray:
    """[switch, side]: the neighbouring times between which a condition on t changes."""
    starts, ends, found = np.zeros(1), np.array([end]), [np.empty((0, 2))]
    while len(starts):
        points, middles = np.zeros(len(starts), dtype=int), (starts + ends) / 2
        differ = indicator.values(starts, points) != indicator.values(ends, points)
        is_least = (middles <= starts) | (middles >= ends) | (ends < EARLIEST * end)
        found.append(np.column_stack([starts, ends])[differ & is_least])
        bounds = indicator.bounds(starts, ends, points)
        may_differ = (bounds.lo < bounds.hi) & (len(starts) < MOST_PIECES)
        split = (differ | may_differ) & ~is_least
        starts, ends = np.r_[starts[split], middles[split]], np.r_[middles[split], ends[split]]
    return np.concatenate(found)


def _doubts(course: _Course, pieces: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, float]:
    """What steps of half a piece may miss, and the height of any front; and the samples' peak.

    Those steps see a value that two neighbouring samples reach. No step looks at its own start,
    and so none at the start of a stretch.
    """
    start, end, first, last = pieces.T
    half = (end - start) / 2
    before = np.where(start - half < first, start + half, start - half)
    times = np.array([before, start, start + half, end, np.minimum(end + half, last)])
    values, bounds = course.values(times, points), course.bounds(start, end, points)
    with np.errstate(invalid="ignore"):
        top = np.fmax.reduce(np.minimum(values[1:], values[:-1]))
        bottom = np.fmin.reduce(np.maximum(values[1:], values[:-1]))
        beyond = np.fmax(np.fmax(bounds.hi - top, bottom - bounds.lo), 0)
        front = bounds.hi - bounds.lo
    peak = float(abs(values[np.isfinite(values)]).max(initial=0))
    # Two fronts may add up to a pulse. One that comes everywhere at once is cheap to resolve.
    hidden = np.maximum(beyond, bounds.rough) if course.is_uniform else beyond
    return np.where(bounds.rough > 0, np.broadcast_arrays(hidden, front), 0), peak


def _resolving_pieces(course: _Course, stretches: np.ndarray, end: float) -> np.ndarray:
    """[piece, side]: the stretches between switches, bisected until they hide nothing."""
    comm, peak, done, most_fronts = course.comm, 0.0, [], 0.0
    total = comm.allreduce(course.points)
    pieces = np.column_stack([stretches, stretches])
    # The pairs of a piece and a point that are still in doubt.
    owners, points = np.divmod(np.arange(len(pieces) * course.points), max(course.points, 1))
    while count := len(pieces):
        doubts, widths = np.empty((2, len(owners))), (pieces[:, 1] - pieces[:, 0]) / end
        for start in range(0, len(owners), CHUNK):
            part = slice(start, start + CHUNK)
            doubts[:, part], seen = _doubts(course, pieces[owners[part]], points[part])
            peak = max(peak, seen)
        peak = comm.allreduce(peak, MPI.MAX)
        # No bound at all is that of a pole, or of a branch at its edge: bisection never ends there.
        shortest = 2.0 ** (-20 if course.is_uniform else -8)
        doubts[np.isinf(doubts) & (widths[owners] < shortest)] = 0
        is_high = doubts > HIDDEN_HEIGHT * peak
        sums = [np.bincount(owners, each, count) for each in (*is_high, doubts[0])]
        pulses, fronts, hidden = comm.allreduce(np.array(sums, dtype=float))
        most_fronts = max(most_fronts, fronts.max())
        split = (pulses > 0) | (hidden / total * widths > HIDDEN_MEAN * peak)
        split |= fronts > max(SWEEP * most_fronts, FEW_POINTS)
        split &= widths > np.maximum(16 * MARGIN * pieces[:, 1] / end, EARLIEST)
        split &= count < MOST_PIECES
        done.append(pieces[~split, :2])
        pieces = np.repeat(pieces[split], 2, axis=0)
        pieces[::2, 1] = pieces[1::2, 0] = pieces[::2, :2].mean(axis=1)
        kept = split[owners] & (doubts > HIDDEN_MEAN * peak).any(axis=0)
        halves = 2 * (np.cumsum(split) - 1)[owners[kept]]
        owners, points = np.r_[halves, halves + 1], np.tile(points[kept], 2)
    return np.concatenate(done)


def _finest(partitions: Sequence[np.ndarray], end: float) -> tuple[np.ndarray, np.ndarray]:
    edges = np.unique(np.concatenate([[0.0, end], *(each[:, 0] for each in partitions)]))
    limits = np.full(len(edges) - 1, end)
    for pieces in partitions:
        pieces = pieces[np.argsort(pieces[:, 0])]
        within = np.maximum(np.searchsorted(pieces[:, 0], edges[:-1], side="right") - 1, 0)
        limits = np.minimum(limits, np.diff(pieces)[within, 0] / 2)
    return edges, limits


def survey_by_enclosure(source: Expr, time: Constant, mesh: MeshGeometry, end: float) -> Survey:
    """Functions in the source, u among them, are taken as they now are."""
    source = apply_derivatives(apply_algebra_lowering(source))
    changes = [np.empty((0, 2))]
    for node in unique_pre_traversal(source):
        if isinstance(node, _COMPARISONS) and _is_uniform(node) and _uses(node, time):
            changes.append(_changes(_Course(ufl.conditional(node, 1, 0), time, mesh), end))
    before, after = np.unique(np.concatenate(changes), axis=0).T * [[1 - MARGIN], [1 + MARGIN]]
    stretches = np.column_stack([np.r_[EARLIEST * end, after], np.r_[before, end]])
    stretches = stretches[np.diff(stretches)[:, 0] > 16 * MARGIN * stretches[:, 1]]
    partitions = [
        _resolving_pieces(_Course(each, time, mesh), stretches, end)
        for each in _functions_of_time(source, time)
    ]
    return Survey(before[before > EARLIEST * end].tolist(), *_finest(partitions, end))
