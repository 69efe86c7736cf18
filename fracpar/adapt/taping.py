"""An adaptation on pyadjoint's tape. It has no derivative, and must say so."""

from dataclasses import replace
from typing import Any

from firedrake import TestFunction
from firedrake.mesh import MeshGeometry
from pyadjoint import AdjFloat

from fracpar.adapt.goal import Goal
from fracpar.adapt.loop import Result
from fracpar.adapt.posing import Problem
from fracpar.solvers.steady import SteadySolver
from fracpar.tape.annotation import annotating
from fracpar.tape.barrier import bar
from fracpar.tape.inputs import Input, inputs_of

REFUSAL = (
    "solve_adaptively has no derivative, as its mesh changes in jumps, and it depends on a "
    "control. Adapt within stop_annotating(), and then tape a solver on the mesh of its solution."
)


class TapedAdaptation:
    """The user's functions stay on the tape, which so knows what their data depend on."""

    def __init__(self, problem: Problem, goal: object) -> None:
        self._problem, self._goal = problem, goal
        self._inputs: list[Input] = []

    def problem(self, *arguments: object) -> Any:
        with annotating():
            pair = self._problem(*arguments)
        if isinstance(pair, tuple) and pair and isinstance(pair[0], SteadySolver):
            self._inputs += inputs_of([pair[0].inputs(), pair[1:]])
        return pair

    def barred(self, result: Result, first: MeshGeometry) -> Result:
        is_list = isinstance(result.solution, list)
        solutions = result.solution if is_list else [result.solution]
        values = [AdjFloat(value) for value in (result.value if is_list else [result.value])]
        space, inputs = solutions[0].function_space(), self._inputs
        if callable(self._goal) and not isinstance(self._goal, Goal):
            inputs = [*inputs, *inputs_of(self._goal(TestFunction(space)))]
        bar([*solutions, *values], first, inputs_of(inputs), REFUSAL)
        return replace(result, value=values if is_list else values[0])
