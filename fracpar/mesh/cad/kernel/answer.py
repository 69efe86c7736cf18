"""From a request to its curved mesh, in the user's units and numbers."""

import numpy as np

from fracpar.mesh.arrays import LINE, POINT, TETRAHEDRON, TRIANGLE, Block, RawMesh
from fracpar.mesh.cad.arrays import Answer, Elements, Request, StraightMesh
from fracpar.mesh.cad.kernel.curving import curved_nodes
from fracpar.mesh.cad.kernel.meshing import coarse_mesh
from fracpar.mesh.cad.kernel.part import Part, load_part
from fracpar.mesh.cad.kernel.skeleton import Skeleton
from fracpar.mesh.cad.kernel.summary import summarise

SIMPLICES = (POINT, LINE, TRIANGLE, TETRAHEDRON)


def answer_request(request: Request) -> Answer:
    part = load_part(request.file, request.cell_size, request.halvings)
    straight = request.straight or coarse_mesh(part, request.cell_size, request.halvings)
    summary = summarise(part, straight.warnings)
    return Answer(summary, straight, _raw_mesh(part, straight, request.order))


def _raw_mesh(part: Part, mesh: StraightMesh, order: int) -> RawMesh:
    top, points, indices = part.dimension, mesh.points, None
    cells = _numbered(mesh.elements[top], part.regions)
    facets = _numbered(mesh.elements[top - 1], part.boundaries)
    if part.curved and order > 1:
        others = curved_nodes(Skeleton(mesh), order, part.curved)[top][:, top + 1 :]
        places = len(points) + np.arange(others.size // 3).reshape(others.shape[:2])
        indices = np.hstack([cells.vertices, places])
        points = np.vstack([points, others.reshape(-1, 3)])
    blocks = [Block(SIMPLICES[top], *cells, indices), Block(SIMPLICES[top - 1], *facets)]
    return RawMesh(points[:, : part.axes] / part.scale, blocks)


def _numbered(elements: Elements, numbers: dict[int, int]) -> Elements:
    """The elements of the entities that have a number, tagged with it."""
    is_kept = np.isin(elements.tags, list(numbers))
    tags = [numbers[tag] for tag in elements.tags[is_kept].tolist()]
    return Elements(elements.vertices[is_kept], np.array(tags, dtype=int))
