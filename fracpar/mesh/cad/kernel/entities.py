"""Questions about the points, curves, faces and solids of Gmsh's current model."""

from collections import Counter

import gmsh
import numpy as np

from fracpar.mesh.cad.arrays import Entity

FLATNESS = 1e-9  # relative to an entity's size; IGES files have ten digits
ROUNDING = 1e-14  # relative to its coordinates
NO_LENGTH = 1e-6  # relative to the perimeter
SAMPLES = {1: 257, 2: 33}  # in each parameter


def set_options(category: str, **values: float) -> None:
    for name, value in values.items():
        gmsh.option.setNumber(f"{category}.{name}", value)


def bounding_box() -> np.ndarray:
    """The lowest and the highest corner of a box around the model, with a margin."""
    # Gmsh's box of the whole model still has the poles where they were before a scaling.
    regions = gmsh.model.getEntities(gmsh.model.getDimension())
    boxes = np.array([gmsh.model.getBoundingBox(*region) for region in regions])
    return np.array([boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)])


def measure(entity: Entity) -> float:
    """Its length, area or volume; 1 for a point."""
    return abs(gmsh.model.occ.getMass(*entity)) if entity[0] else 1.0


def extent() -> float:
    """The longest side of that box."""
    return float(np.ptp(bounding_box(), axis=0).max())


def centre(entity: Entity) -> np.ndarray:
    if entity[0] == 0:
        return gmsh.model.getValue(*entity, [])
    return np.array(gmsh.model.occ.getCenterOfMass(*entity))


def mark(entity: Entity) -> np.ndarray:
    """Lengths by which an entity is known again under a new tag."""
    return np.append(centre(entity), measure(entity) ** (1 / max(entity[0], 1)))


def sides(entity: Entity) -> list[Entity]:
    """The entities that bound it, a seam twice, without its poles."""
    listed, omitted = _boundary(entity), poles(entity) if entity[0] == 2 else []
    return [side for side in listed if side not in omitted]


def poles(face: Entity) -> list[Entity]:
    """The curves of no length that close a face's parameters, as at a cone's apex."""
    lengths = {curve: measure(curve) for curve in _boundary(face)}
    noise = NO_LENGTH * sum(lengths.values())
    return [c for c, length in lengths.items() if length <= noise and len(set(_boundary(c))) == 1]


def _boundary(entity: Entity) -> list[Entity]:
    return gmsh.model.getBoundary([entity], combined=False, oriented=False)


def free_sides(entities: list[Entity]) -> list[Entity]:
    """The boundary of these entities together."""
    counts = Counter(side for entity in entities for side in sides(entity))
    return sorted(side for side, count in counts.items() if count == 1)


def parameters(entity: Entity, count: int) -> np.ndarray:
    """An even grid of that many values in each parameter, as one list."""
    bounds = zip(*gmsh.model.getParametrizationBounds(*entity), strict=True)
    grid = np.meshgrid(*(np.linspace(low, high, count) for low, high in bounds))
    return np.stack(grid, axis=-1).ravel()


def sample(entity: Entity) -> np.ndarray:
    """Points [point, axis] on a curve, or on a face and on what was trimmed from it."""
    return gmsh.model.getValue(*entity, parameters(entity, SAMPLES[entity[0]])).reshape(-1, 3)


def is_flat(entity: Entity) -> bool:
    """Whether a curve is straight or a face is flat. Files often store these as splines."""
    if gmsh.model.getType(*entity) in ("Line", "Plane"):
        return True
    points = sample(entity)
    offsets = points - points[0]
    across = np.linalg.svd(offsets, full_matrices=False)[2][entity[0] :]
    noise = FLATNESS * np.abs(offsets).max() + ROUNDING * np.abs(points).max()
    return bool(np.abs(offsets @ across.T).max() <= noise)
