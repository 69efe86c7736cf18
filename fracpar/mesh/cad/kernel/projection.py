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
    found, steps = _gauss_newton(entity, points.reshape(-1, 3), starts)
    found, spreads = found.reshape(points.shape), np.ptp(points, axis=1).max(axis=1, keepdims=True)
    is_lost = ~(steps.reshape(len(points), -1) <= CONVERGED * spreads)  # at a seam or a pole
    is_lost |= np.linalg.norm(found - points, axis=2) > spreads
    if is_lost.any():
        found[is_lost] = _search(entity, points[is_lost])
    return found


def distances(entity: Entity, points: np.ndarray) -> np.ndarray:
    return np.linalg.norm(project(entity, points) - points, axis=-1)


def _search(entity: Entity, points: np.ndarray) -> np.ndarray:
    return gmsh.model.getClosestPoint(*entity, points.ravel())[0].reshape(points.shape)


def _gauss_newton(
    face: Entity, points: np.ndarray, parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points on the face, and the length of the step that each would still take."""
    bounds = gmsh.model.getParametrizationBounds(*face)
    for _ in range(STEPS):
        found = gmsh.model.getValue(*face, parameters.ravel()).reshape(-1, 3)
        tangents = gmsh.model.getDerivative(*face, parameters.ravel()).reshape(-1, 2, 3)
        metric = tangents @ tangents.swapaxes(1, 2)
        is_regular = np.linalg.det(metric) > 1e-12 * np.trace(metric, axis1=1, axis2=2) ** 2
        metric[~is_regular] = np.eye(2)
        change = np.linalg.solve(metric, tangents @ (points - found)[:, :, None])
        parameters = np.clip(parameters + change[:, :, 0], *bounds)
    return found, np.where(
        is_regular, np.linalg.norm((tangents * change).sum(axis=1), axis=1), np.inf
    )
