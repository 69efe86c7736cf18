"""Run a case on a shape, and judge its claim.

The diffusivity is the square of the length, so that u is that of the shape of unit size.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from firedrake import COMM_SELF, Constant, DirichletBC, FunctionSpace, MeshGeometry

import fracpar
from claims.case import DIRICHLET, NEUMANN, Integral, Norm, Outflow, Probe, ReactionDiffusion
from claims.outcome import Outcome
from claims.posing import GoalArgument, Solver
from claims.shapes.case import ShapeCase
from claims.shapes.files import write_shape
from claims.shapes.measure import solution_error
from claims.shapes.reference import reference
from claims.trial import MAX_STEPS, attempt, judged

MAX_UNKNOWNS = {2: 100_000, 3: 150_000}


def problem(
    case: ShapeCase, walls: dict[int, float], mesh: MeshGeometry, degree: int
) -> tuple[Solver, Constant]:
    space, length = FunctionSpace(mesh, "CG", degree), case.placement.length
    fixed = tuple(tag for tag, alpha in walls.items() if alpha == DIRICHLET)
    robin = {tag: Constant(length * a) for tag, a in walls.items() if a not in (DIRICHLET, NEUMANN)}
    bcs = DirichletBC(space, 0, fixed) if fixed else None
    operator = fracpar.EllipticOperator(space, Constant(length**2), bcs=bcs, robin=robin or None)
    first, *others = case.equations
    if isinstance(first, ReactionDiffusion):
        return fracpar.ReactionDiffusionSolver(operator, first.epsilon), Constant(1)
    exponent = [equation.s for equation in case.equations] if others else first.s
    return fracpar.FractionalSolver(operator, exponent, shift=first.shift), Constant(1)


def _goal(case: ShapeCase) -> tuple[GoalArgument, float]:
    """With its unit."""
    volume = case.placement.length**case.shape.dimension
    if isinstance(case.goal, Probe):
        return fracpar.PointValue(case.placement.from_shape(np.array(case.goal.point))), 1
    by_kind = {Integral: ("integral", volume), Outflow: ("flux", volume), Norm: ("l2", volume**0.5)}
    return by_kind[type(case.goal)]


def run(case: ShapeCase, layers: bool = True) -> Outcome:
    shape, (goal, unit) = case.shape, _goal(case)
    exact = [reference(shape, equation, case.goal) for equation in case.equations]
    tolerance = min(each.size for each in exact) * 10**-case.digits
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shape").with_suffix(case.placement.suffix)
        walls = write_shape(shape, case.placement, path)
        result, outcome = attempt(
            partial(Outcome, case.seed, shape.family, shape.dimension, str(case)),
            exact[0].value,
            tolerance,
            lambda: fracpar.solve_adaptively(
                partial(problem, case, walls),
                fracpar.read_mesh(path, comm=COMM_SELF).mesh,
                goal=goal,
                tolerance=tolerance * unit,
                degree=case.degree,
                layers=layers,
                max_steps=MAX_STEPS,
                max_unknowns=MAX_UNKNOWNS[shape.dimension],
            ),
        )
    if result is None:
        return outcome
    values, errors = np.array([each.value for each in exact]), []
    if not isinstance(case.goal, Norm):
        errors += list(abs(np.array(result.value) / unit - values))
    if len(values) == 1 and isinstance(case.goal, Outflow):
        errors.append(abs(result.steps[-1].value / unit - values[0]))
    if not isinstance(case.goal, Outflow):
        solutions = result.solution if len(values) > 1 else [result.solution]
        errors += map(partial(solution_error, case), case.equations, solutions, values)
    return judged(outcome, result, float(np.max(errors)), unit)
