"""A Poisson equation whose boundary values are imposed by a Lagrange multiplier.

The multiplier is the flux, which lies in H^(-1/2) of the boundary. So (1 − Δ)^(1/2) on the boundary
preconditions its block, and MINRES takes as many iterations on a fine mesh as on a coarse one.
"""

from firedrake import (
    Function,
    FunctionSpace,
    LinearVariationalProblem,
    LinearVariationalSolver,
    Measure,
    SpatialCoordinate,
    Submesh,
    TestFunctions,
    TrialFunctions,
    UnitCubeMesh,
    UnitSquareMesh,
    errornorm,
    exp,
    grad,
    inner,
)
from firedrake.petsc import PETSc

FRACTIONAL = {
    "pc_type": "python",
    "pc_python_type": "fracpar.FractionalPC",
    "fractional_exponent": 0.5,
    "fractional_operation": "apply",
    "fractional_reaction": 1,
    "fractional_tolerance": 1e-2,
}
WITHOUT_POWER = FRACTIONAL | {"fractional_exponent": 1e-3}  # all but the inverse mass matrix


def solve_coupled(mesh, multiplier=FRACTIONAL):
    """−Δu + u = 0 with u = exp(x) on the boundary. Returns the iterations and u's L2 error."""
    wall = Submesh(mesh, mesh.topological_dimension - 1, "on_boundary")
    W = FunctionSpace(mesh, "CG", 1) * FunctionSpace(wall, "CG", 1)
    (u, p), (v, q), w = TrialFunctions(W), TestFunctions(W), Function(W)
    inside, along = Measure("dx", mesh), Measure("dx", wall)
    across = Measure("dx", wall, intersect_measures=[Measure("ds", mesh)])
    a = (inner(grad(u), grad(v)) + u * v) * inside + (p * v + u * q) * across
    problem = LinearVariationalProblem(a, exp(SpatialCoordinate(wall)[0]) * q * along, w)
    parameters = {
        "ksp_type": "minres",
        "ksp_rtol": 1e-8,
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "additive",
        "fieldsplit_ksp_type": "preonly",
        "fieldsplit_0_pc_type": "cholesky",
        "fieldsplit_1": multiplier,
    }
    solver = LinearVariationalSolver(problem, solver_parameters=parameters)
    solver.solve()
    error = errornorm(exp(SpatialCoordinate(mesh)[0]), w.subfunctions[0])
    return solver.snes.ksp.getIterationNumber(), error


if __name__ == "__main__":
    PETSc.Sys.Print("mesh      iterations  without the power  error")
    squares = [(f"{n}²", UnitSquareMesh(n, n)) for n in (16, 32, 64, 128, 256, 512)]
    for name, mesh in squares + [(f"{n}³", UnitCubeMesh(n, n, n)) for n in (4, 8, 16)]:
        (count, error), (plain, _) = solve_coupled(mesh), solve_coupled(mesh, WITHOUT_POWER)
        PETSc.Sys.Print(f"{name:<10}{count:>10}{plain:>19}  {error:.1e}")
