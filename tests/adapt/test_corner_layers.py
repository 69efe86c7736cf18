"""Thin layers that meet at a corner or an edge, where every degree makes the same error."""

import numpy as np
import pytest
from dense import dirichlet_space

from fracpar import (
    EllipticOperator,
    FractionalSolver,
    ReactionDiffusionSolver,
    box_mesh,
    solve_adaptively,
)

WIDTH = 1e-3
SOLVERS = {
    "shift": lambda V, bc: (ReactionDiffusionSolver(EllipticOperator(V, bcs=bc), WIDTH**2), 1.0),
    "reaction": lambda V, bc: (
        FractionalSolver(EllipticOperator(V, WIDTH**2, bcs=bc, reaction=1.0), 1),
        1.0,
    ),
}


def adapt(kind, cells, tolerance, degree):
    def problem(mesh, degree):
        return SOLVERS[kind](*dirichlet_space(mesh, degree))

    mesh = box_mesh(cells)
    return solve_adaptively(problem, mesh, goal="integral", tolerance=tolerance, degree=degree)


@pytest.mark.parametrize(("kind", "degree"), [("shift", "auto"), ("reaction", 3)])
@pytest.mark.slow
def test_a_square_to_less_than_the_area_of_its_corners(kind, degree):
    """∫u is the Laplace transform of the heat content, (1 − 4 √(t/π))² while t is small."""
    result = adapt(kind, [2, 2], 0.2 * WIDTH**2, degree)
    exact = 1 - 4 * WIDTH + 16 / np.pi * WIDTH**2
    assert abs(result.steps[-1].value - exact) <= result.error_estimate <= 0.2 * WIDTH**2


@pytest.mark.parallel(2)
def test_the_edges_of_a_cube_are_in_its_estimate():
    result = adapt("shift", [1, 1, 1], 30 * WIDTH**2, 3)
    exact = 1 - 6 * WIDTH + 48 / np.pi * (WIDTH**2 - WIDTH**3)
    assert 1 <= result.error_estimate / abs(result.steps[-1].value - exact) <= 3
