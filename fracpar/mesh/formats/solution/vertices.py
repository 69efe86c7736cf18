"""The vertices of a stored DMPlex's edges, faces and solids, from their cones."""

import numpy as np

from fracpar.files.checkpoints.arrays import expect

# By the number of a side's vertices, their order after each of PETSc's orientations, from the
# most negative one up; see DMPolytopeTypeGetVertexArrangement.
ARRANGEMENTS = {
    2: [[1, 0], [0, 1]],
    3: [[1, 0, 2], [0, 2, 1], [2, 1, 0], [0, 1, 2], [1, 2, 0], [2, 0, 1]],
    4: [[2, 1, 0, 3], [1, 0, 3, 2], [0, 3, 2, 1], [3, 2, 1, 0],
        [0, 1, 2, 3], [1, 2, 3, 0], [2, 3, 0, 1], [3, 0, 1, 2]],
}  # fmt: skip
# By dimension and number of sides, the vertices of each oriented side, numbered as in Gmsh. PETSc
# goes round the base of a solid the other way; see DMPlexGetRawFaces_Internal.
SIDES = {
    (2, 3): [[0, 1], [1, 2], [2, 0]],
    (2, 4): [[0, 1], [1, 2], [2, 3], [3, 0]],
    (3, 4): [[1, 0, 2], [1, 3, 0], [1, 2, 3], [2, 0, 3]],
    (3, 6): [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [2, 3, 7, 6], [1, 2, 6, 5], [0, 4, 7, 3]],
}


def vertices_by_dimension(
    cones: list[np.ndarray], orientations: list[np.ndarray]
) -> list[np.ndarray]:
    """The vertices of each vertex, edge, face and solid, in Gmsh's order."""
    vertices = [np.arange(len(cones[0]), dtype=cones[1].dtype)[:, None], cones[1]]
    for dimension in range(2, len(cones)):
        below, sides = vertices[-1], np.array(SIDES[dimension, cones[dimension].shape[1]])
        turns = np.array(ARRANGEMENTS[below.shape[1]], dtype=np.int8)
        places = turns[orientations[dimension] + len(turns) // 2]
        listed = below[cones[dimension][:, :, None], places].reshape(-1, sides.size)
        rows = listed[:, np.unique(sides, return_index=True)[1]]
        expect((listed == rows[:, sides.ravel()]).all(), "sides that do not meet")
        vertices.append(rows)
    return vertices


def in_cone_order(cones: list[np.ndarray], vertices: list[np.ndarray]) -> list[np.ndarray]:
    """Simplices with vertex i opposite side i of their cone. An edge's cone is its vertices."""
    simplices = vertices[:2]
    for dimension, rows in enumerate(vertices[2:], start=2):
        sides = vertices[dimension - 1][cones[dimension]]
        simplices.append(rows.sum(axis=1)[:, None] - sides.sum(axis=2))
    return simplices
