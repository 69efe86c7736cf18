"""Have Gmsh mesh the part with straight cells, sized by the curvature."""

import gmsh
import numpy as np

from fracpar.mesh.cad.arrays import Elements, StraightMesh
from fracpar.mesh.cad.kernel.entities import set_options
from fracpar.mesh.cad.kernel.sizes import Sizes
from fracpar.mesh.cad.kernel.tips import add_fans

SIMPLEX_TYPES = (15, 1, 2, 4)  # Gmsh's numbers, by dimension
MESH_ADAPT, FRONTAL = 1, 6  # Gmsh's algorithms for faces

CELLS_PER_TURN = 8


class MeshingError(Exception):
    """Gmsh's own words for why it made no mesh."""


def straight_mesh(dimension: int, sizes: Sizes, algorithm: int = MESH_ADAPT) -> StraightMesh:
    """A mesh of the entities up to this dimension."""
    gmsh.model.mesh.clear()
    set_options(
        "Mesh",
        Algorithm=algorithm,
        MeshOnlyEmpty=1,
        MeshSizeFromPoints=0,
        MeshSizeFromCurvature=CELLS_PER_TURN,
        MinimumCircleNodes=2,
        MinimumCurveNodes=2,
        LcIntegrationPrecision=1e-3,
    )
    gmsh.model.mesh.setSizeCallback(sizes)
    # An exception would leave Gmsh's mesher locked, so its errors are read from the log.
    set_options("General", AbortOnError=0)
    gmsh.logger.start()
    gmsh.model.mesh.generate(1)
    add_fans(sizes.tips)
    for higher in range(2, dimension + 1):
        gmsh.model.mesh.generate(higher)
    errors = [line for line in gmsh.logger.get() if line.startswith("Error")]
    gmsh.logger.stop()
    set_options("General", AbortOnError=2)
    if errors:
        raise MeshingError(errors[0].partition(":")[2].strip())
    mesh = _extract(dimension)
    regions = {tag for _, tag in gmsh.model.getEntities(gmsh.model.getDimension())}
    if dimension == gmsh.model.getDimension() and regions != set(mesh.elements[-1].tags.tolist()):
        raise MeshingError("a region has no cells")
    return mesh


def _extract(top: int) -> StraightMesh:
    node_tags, coordinates, _ = gmsh.model.mesh.getNodes()
    index = np.zeros(int(node_tags.max()) + 1, dtype=np.int64)
    index[node_tags] = np.arange(len(node_tags))
    elements = []
    for dimension, kind in enumerate(SIMPLEX_TYPES[: top + 1]):
        tags = [tag for _, tag in gmsh.model.getEntities(dimension)]
        found = [gmsh.model.mesh.getElementsByType(kind, tag)[1].astype(int) for tag in tags]
        vertices = np.sort(index[np.concatenate(found)].reshape(-1, dimension + 1), axis=1)
        owners = np.repeat(tags, [len(each) // (dimension + 1) for each in found])
        is_proper = (np.diff(vertices, axis=1) > 0).all(axis=1)  # not so at a pole
        elements.append(Elements(vertices[is_proper], owners[is_proper]))
    return StraightMesh(coordinates.reshape(-1, 3), elements)
