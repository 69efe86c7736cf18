"""Place the inner nodes of mesh edges on a curve or a face, so that their polynomials converge."""

import gmsh
import numpy as np

from fracpar.mesh.cad.arrays import Entity
from fracpar.mesh.cad.kernel.projection import distances, is_quick, project
from fracpar.mesh.curved.lattice import evaluate

UNEVEN = 2.0  # the longest step between an edge's nodes over the shortest, at most


def edge_nodes(entity: Entity, ends: np.ndarray, order: int) -> np.ndarray:
    """[edge, inner node, axis] from [edge, end, axis]."""
    middles = project(entity, ends.mean(axis=1, keepdims=True))
    geodesic = _on_geodesics(entity, ends, middles, order)
    if entity[0] == 2:
        return geodesic
    # A curve's own parameter is the better one on an ellipse, or between the knots of a spline.
    native = _by_parameter(entity, ends, middles, order)
    steps = np.linalg.norm(np.diff(_chains(ends, native), axis=1), axis=2)
    is_better = _errors(entity, ends, native) < _errors(entity, ends, geodesic)
    is_better &= steps.max(axis=1) < UNEVEN * steps.min(axis=1)
    return np.where(is_better[:, None, None], native, geodesic)


def _on_geodesics(entity: Entity, ends: np.ndarray, middles: np.ndarray, order: int) -> np.ndarray:
    """Move each node towards halfway between its neighbours.

    Each sweep is a smooth function of the last, so they need not converge.
    """
    steps = np.arange(1, order) / order
    nodes = project(entity, _along(ends, middles, steps))
    # The inverse of the second difference carries a node's offset along the whole edge.
    green = 2 * order * (np.minimum.outer(steps, steps) - np.outer(steps, steps))
    for _ in range(4 if is_quick(entity) else 1):
        chains = _chains(ends, nodes)
        offsets = project(entity, (chains[:, :-2] + chains[:, 2:]) / 2) - nodes
        nodes = project(entity, nodes + green @ offsets)
    return nodes


def _by_parameter(curve: Entity, ends: np.ndarray, middles: np.ndarray, order: int) -> np.ndarray:
    points = np.concatenate([ends, middles], axis=1)
    found = gmsh.model.getClosestPoint(*curve, points.ravel())[1].reshape(-1, 3)
    # The end of a closed curve has two parameters: take the one on the edge's side.
    (low,), (high,) = gmsh.model.getParametrizationBounds(*curve)
    period = high - low
    limits = found[:, :2] - period * np.round((found[:, :2] - found[:, 2:]) / period)
    limits = np.where(abs(limits - (low + high) / 2) < 0.5001 * period, limits, found[:, :2])
    parameters = np.linspace(limits[:, 0], limits[:, 1], order + 1, axis=1)[:, 1:-1]
    return gmsh.model.getValue(*curve, parameters.ravel()).reshape(len(ends), -1, 3)


def _errors(entity: Entity, ends: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """How far each edge's polynomial strays from the entity between its nodes."""
    order = inner.shape[1] + 1
    return distances(entity, _along(ends, inner, (np.arange(order) + 0.5) / order)).max(axis=1)


def _along(ends: np.ndarray, inner: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return evaluate(np.concatenate([ends, inner], axis=1), np.column_stack([1 - steps, steps]))


def _chains(ends: np.ndarray, inner: np.ndarray) -> np.ndarray:
    return np.concatenate([ends[:, :1], inner, ends[:, 1:]], axis=1)
