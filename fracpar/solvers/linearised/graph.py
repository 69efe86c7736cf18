"""A call as linear steps from the changes of its controls to those of its outputs.

Each step knows its own tangent and its transpose, so one description of a call gives both.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracpar.errors import InputError
from fracpar.parallel.reductions import global_any
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.linearised.stiffness import StiffnessDerivatives
from fracpar.solvers.linearised.sweep import Gradient, Sweep, Tangent, not_finite
from fracpar.tape.block import Directions, Duals, Gradients
from fracpar.tape.inputs import Control

Vectors = Sequence[np.ndarray | None]  # None stands for zero, on all ranks alike

_counter = itertools.count()


class Variable(NamedTuple):
    step: "Step"
    output: int = 0


class Step(ABC):
    """It must not change the vectors that it is given."""

    has_curvature = False

    def __init__(self, *inputs: Variable) -> None:
        self.inputs, self.number = inputs, next(_counter)

    def data_controls(self, sweep: Sweep) -> Collection[Control]:
        """Those of the sweep that it reads as data, in which the equations are linear."""
        return ()

    def coefficient_controls(self, sweep: Sweep) -> Collection[Control]:
        """Those that it reads in any other way."""
        return ()

    @abstractmethod
    def tangent(self, changes: Vectors, sweep: Tangent) -> Vectors:
        """The changes of its outputs, from those of its inputs and of the controls."""

    @abstractmethod
    def adjoint(self, duals: dict[int, np.ndarray], wanted: list[bool], sweep: Gradient) -> Vectors:
        """The duals of the wanted inputs, from those of its outputs. It adds to the gradient."""

    def curvature(
        self, duals: dict[int, np.ndarray], changes: Vectors, tangent: Tangent, sweep: Gradient
    ) -> Vectors:
        """The change of `adjoint`, for fixed duals, with the inputs and the controls."""
        raise NotImplementedError


@dataclass(frozen=True)
class Setting:
    """Where a graph finds its matrices. It holds none, as they change with the controls."""

    discretisation: Callable[[], Discretisation]
    stiffness: StiffnessDerivatives


class Graph:
    """A `Linearisation`."""

    def __init__(self, setting: Setting, outputs: Sequence[Variable], size: int) -> None:
        self._setting, self._outputs, self.size = setting, outputs, size

    @cached_property
    def _steps(self) -> list[Step]:
        return _leading_to([variable.step for variable in self._outputs])

    def _active(self, sweep: Sweep) -> dict[Step, None]:
        """The steps that depend on a control, in order."""
        active: dict[Step, None] = {}
        for step in self._steps:
            follows = any(variable.step in active for variable in step.inputs)
            if step.coefficient_controls(sweep) or follows or step.data_controls(sweep):
                active[step] = None
        return active

    def tangent(self, directions: Directions) -> Duals:
        sweep = Tangent(self._setting.discretisation(), self._setting.stiffness, directions)
        changes = self._forward(sweep, self._outputs)
        results = [changes.get(variable) for variable in self._outputs]
        comm = sweep.discretisation.nodes.comm
        if any(global_any(comm, ~np.isfinite(each)) for each in results if each is not None):
            raise not_finite()
        return results

    def adjoint(self, duals: Duals, controls: Sequence[Control]) -> Gradients:
        return self.gradient(duals, controls).totals()

    def gradient(self, duals: Duals, controls: Sequence[Control]) -> Gradient:
        sweep = self._new_gradient(controls)
        self._backward(duals, sweep, lambda step, duals: ())
        return sweep

    def hessian(
        self, duals: Duals, changes: Duals, directions: Directions, controls: Sequence[Control]
    ) -> Gradients:
        sweep = self._new_gradient(controls)
        if any(step.coefficient_controls(sweep) for step in self._steps):
            raise InputError(
                "Hessian actions are for controls in the source, the initial value and the "
                "Dirichlet data, and this one is in the operator, the exponent, the shift or "
                "epsilon. Use a quasi-Newton method, or Gauss–Newton from tlm and derivative."
            )
        tangent = Tangent(sweep.discretisation, sweep.stiffness, directions)
        curved = {step for step in self._active(sweep) if step.has_curvature}
        moves = self._forward(tangent, [each for step in curved for each in step.inputs])
        first: dict[Step, dict[int, np.ndarray]] = {}

        def note(step: Step, own: dict[int, np.ndarray]) -> Vectors:
            if step in curved:
                first[step] = own
            return ()

        def bend(step: Step, own: dict[int, np.ndarray]) -> Vectors:
            if not first.get(step):
                return ()
            inputs = [moves.get(variable) for variable in step.inputs]
            return step.curvature(first.pop(step), inputs, tangent, sweep)

        if curved:
            self._backward(duals, self._new_gradient(controls), note)
        self._backward(changes, sweep, bend)
        return sweep.totals()

    def _new_gradient(self, controls: Sequence[Control]) -> Gradient:
        return Gradient(self._setting.discretisation(), self._setting.stiffness, controls)

    def _forward(self, sweep: Tangent, wanted: Sequence[Variable]) -> dict[Variable, np.ndarray]:
        active, kept = self._active(sweep), set(wanted)
        steps = [step for step in _leading_to([each.step for each in wanted]) if step in active]
        last_use = {variable: step for step in steps for variable in step.inputs}
        changes: dict[Variable, np.ndarray] = {}
        for step in steps:
            results = step.tangent([changes.get(variable) for variable in step.inputs], sweep)
            changes |= {Variable(step, i): v for i, v in enumerate(results) if v is not None}
            for variable in step.inputs:
                if last_use[variable] is step and variable not in kept:
                    changes.pop(variable, None)
        return changes

    def _backward(
        self,
        duals: Duals,
        sweep: Gradient,
        more: Callable[[Step, dict[int, np.ndarray]], Vectors],
    ) -> None:
        """`more` is shown each step with its duals, and may add to those of its inputs."""
        active = self._active(sweep)
        pending: dict[Step, dict[int, np.ndarray]] = {}

        def add(variables: Sequence[Variable], vectors: Vectors) -> None:
            for (step, output), vector in zip(variables, vectors, strict=False):
                if vector is not None and step in active:
                    own = pending.setdefault(step, {})
                    own[output] = own[output] + vector if output in own else vector

        add(self._outputs, duals)
        for step in reversed(active):
            if own := pending.pop(step, {}):
                wanted = [variable.step in active for variable in step.inputs]
                add(step.inputs, step.adjoint(own, wanted, sweep))
            add(step.inputs, more(step, own))


def _leading_to(ends: Sequence[Step]) -> list[Step]:
    """These steps and all that they depend on, in the order in which they were made."""
    found, waiting = set(ends), list(ends)
    while waiting:
        for step, _ in waiting.pop().inputs:
            if step not in found:
                found.add(step)
                waiting.append(step)
    return sorted(found, key=lambda step: step.number)
