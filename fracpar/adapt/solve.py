"""The public way into the adaptive loop."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import ufl
from firedrake.mesh import MeshGeometry
from pyadjoint import annotate_tape
from ufl.core.expr import Expr

from fracpar.adapt.functional import Functional
from fracpar.adapt.goal import Goal, GoalOptions
from fracpar.adapt.goals import goal_names, named_goal
from fracpar.adapt.loop import Loop
from fracpar.adapt.posing import Poser, Problem
from fracpar.adapt.result import AdaptiveResult
from fracpar.adapt.state import Step
from fracpar.adapt.taping import TapedAdaptation
from fracpar.errors import InputError
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.progress import Monitor
from fracpar.tape.annotation import untaped
from fracpar.validation.numbers import checked_count, checked_number

GoalLike: TypeAlias = str | Goal | Callable[[Expr], ufl.Form]


def solve_adaptively(
    problem: Problem,
    mesh: MeshGeometry,
    *,
    goal: GoalLike,
    tolerance: float,
    layers: bool = True,
    degree: int | Literal["auto"] | None = None,
    max_steps: int = 30,
    max_unknowns: int = 2_000_000,
    checkpoint: Checkpoint | None = None,
    on_step: Callable[[Step, MeshGeometry], None] | None = None,
    monitor: Monitor | None = None,
) -> AdaptiveResult[Any, Any]:
    """Improve a mesh until a goal G meets ∣G(u) − G(uₕ)∣ ≤ tolerance, and solve there.

    Args:
        problem: ``problem(mesh)`` returns a ``FractionalSolver`` or a
            ``ReactionDiffusionSolver``, and its source as data, both on the mesh it is given.
            With a list of exponents, each meets the tolerance.
        mesh: The first mesh, of straight or curved simplices. One that ``read_mesh`` has made
            from a CAD file follows the model as closely as the tolerance needs.
        goal: ``"integral"``; ``"l2"``, for the L2 norm of the error; ``"flux"`` or
            ``"first-step-flux"``; a ``Flux``; a ``PointValue``; or a function that takes u and
            returns a UFL form that is linear in it.
        tolerance: The largest absolute error of the goal.
        layers: Whether to cut thin layers toward the boundary and its corners. Without them the
            cells stay isotropic, as in Vabishchevich's paper.
        degree: ``"auto"`` lets the degree rise. With that, or with a number, the call is
            ``problem(mesh, degree)``.
        max_steps: The most changes of the mesh or the degree.
        max_unknowns: The most unknowns of a mesh.
        checkpoint: Where to keep the state, and to continue from.
        on_step: Called as ``on_step(step, mesh)`` for each mesh.
        monitor: Passed to the final solve.

    Returns:
        The solution, the goal's value with its error estimate, and the steps.

    Raises:
        InputError: If an argument is not as described, the goal is infinite, or the checkpoint
            is another problem's.
        ToleranceError: If a limit or the method keeps the goal from its tolerance, or a solve
            diverges. Its ``result`` is the result so far, if there is one. Where a step
            fails, that is the result on the best mesh before it.
        Interrupted: If the checkpoint was asked to stop.
        StorageError: If the checkpoint cannot be written.
    """
    if not isinstance(layers, bool):
        raise InputError(
            f"layers must be True or False, not {layers!r}. For a count, use add_layers."
        )
    if isinstance(degree, str) and degree != "auto":
        raise InputError(f'degree must be "auto", a whole number or None, not {degree!r}.')
    if degree not in (None, "auto"):
        checked_count("degree", degree)
    taped = TapedAdaptation(problem, goal) if annotate_tape() else None
    loop = Loop(
        Poser(problem if taped is None else taped.problem, degree),
        _as_goal(goal),
        checked_number("tolerance", tolerance),
        layers=layers,
        max_steps=checked_count("max_steps", max_steps, least=0),
        max_unknowns=checked_count("max_unknowns", max_unknowns),
        checkpoint=checkpoint,
        on_step=on_step,
        monitor=monitor,
    )
    if taped is None:
        return loop.run(mesh)
    return taped.barred(untaped(loop.run)(mesh), mesh)


def _as_goal(goal: GoalLike) -> Goal:
    if isinstance(goal, Goal):
        return goal
    if isinstance(goal, str) and goal in goal_names():
        return named_goal(goal, GoalOptions())
    if callable(goal) and not isinstance(goal, ufl.Form):
        return Functional(goal)
    raise InputError(
        'goal must be a name such as "integral", "l2" or "flux", a Flux, a PointValue, or a '
        f"function that takes u and returns a UFL form; it is {goal!r}."
    )
