"""The closest points on a curve or a face."""

import gmsh
import numpy as np

from fracpar.mesh.cad.arrays import Entity

QUICK_FACES = ("Plane", "Sphere", "Cylinder", "Cone", "Torus")  # they have a formula
STEPS = 16
CONVERGED = 1e-11  # the last step, over the distance between a simplex's points


def is_quick(entity: Entity) -> bool:
    return entity[0] == 1 or gmsh.model.getType(*entity) in QUICK_FACES


def project(entity: Entity, points: np.ndarray) -> np.ndarray:
    """`points` is [simplex, point, axis]: those of one simplex are near each other."""
    if is_quick(entity) or points.shape[1] == 1:
        return _search(entity, points)
    # A search of a spline takes a millisecond. One for each simplex starts a local iteration.
    seeds = gmsh.model.getClosestPoint(*entity, points[:, points.shape[1] // 2].ravel())[1]
    starts = np.repeat(seeds.reshape(-1, 2), points.shape[1], axis=0)
    spreads = np.ptp(points, axis=1).max(axis=1, keepdims=True)
    tolerances = np.repeat(CONVERGED * spreads, points.shape[1])
    found, has_converged = _gauss_newton(entity, points.reshape(-1, 3), starts, tolerances)
    found = found.reshape(points.shape)
    is_lost = ~has_converged.reshape(len(points), -1)  # at a seam or a pole
    is_lost |= np.linalg.norm(found - points, axis=2) > spreads
    if is_lost.any():
        found[is_lost] = _search(entity, points[is_lost])
    return found


def distances(entity: Entity, points: np.ndarray) -> np.ndarray:
    return np.linalg.norm(project(entity, points) - points, axis=-1)


def _search(entity: Entity, points: np.ndarray) -> np.ndarray:
    return gmsh.model.getClosestPoint(*entity, points.ravel())[0].reshape(points.shape)


def _gauss_newton(
    face: Entity, points: np.ndarray, parameters: np.ndarray, tolerances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points on the face, and whether each has converged."""
    bounds = gmsh.model.getParametrizationBounds(*face)
    found, steps, left = points.copy(), np.full(len(points), np.inf), np.arange(len(points))
    for _ in range(STEPS):
        found[left] = gmsh.model.getValue(*face, parameters[left].ravel()).reshape(-1, 3)
        tangents = gmsh.model.getDerivative(*face, parameters[left].ravel()).reshape(-1, 2, 3)
        metric = tangents @ tangents.swapaxes(1, 2)
        is_regular = np.linalg.det(metric) > 1e-12 * np.trace(metric, axis1=1, axis2=2) ** 2
        left, tangents, metric = left[is_regular], tangents[is_regular], metric[is_regular]
        change = np.linalg.solve(metric, tangents @ (points - found)[left, :, None])
        parameters[left] = np.clip(parameters[left] + change[:, :, 0], *bounds)
        steps[left] = np.linalg.norm((tangents * change).sum(axis=1), axis=1)
        if not len(left := left[steps[left] > tolerances[left]]):
            break
    return found, steps <= tolerances
