"""The graphs of the steady solvers' calls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from firedrake import Function

from fracpar.approx.methods.rational import Rational
from fracpar.approx.rational_functions import PartialFractions, RationalApproximant
from fracpar.approx.targets import InversePowers
from fracpar.linalg.matrix_function import Trace
from fracpar.operators.parameter import Parameter
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.linearised.algebra import (
    by_parameter,
    by_stiffness,
    combination,
    extended,
    mass_load,
    null_component,
    projected,
    times_stiffness,
    total,
)
from fracpar.solvers.linearised.functions import Row, fixed_function_of, function_of
from fracpar.solvers.linearised.graph import Variable
from fracpar.solvers.linearised.lifting import lifting_of
from fracpar.solvers.linearised.loads import Integrable, load_of
from fracpar.solvers.linearised.sweep import Sweep

IDENTITY = PartialFractions(np.zeros(0), np.zeros((1, 0)), np.ones(1))


@dataclass(frozen=True)
class SteadyCall:
    """The methods give the call's outputs, as whole fields."""

    discretisation: Discretisation
    source: Integrable
    lifting: Function | None
    tolerance: float

    def solutions(
        self,
        exponents: Sequence[Parameter],
        shift: Parameter,
        traces: Sequence[Trace],
        solutions: Sequence[Function],
    ) -> list[Variable]:
        """Of (A^s + c)v = f − cw, with u = v + w."""
        c, outputs = shift.value(), {}
        lifting, reduced = self._reduced(c)
        for trace in traces:
            assert isinstance(trace.target, InversePowers)
            batch = trace.target.exponents
            members = [i for i, s in enumerate(exponents) if s.value() in batch]
            # δc meets each solution in a load of its own, and the exponents then share nothing.
            for group in [[i] for i in members] if shift.controls else [members]:
                load = reduced
                if shift.controls:
                    load = total(load, self._by_shift(shift, solutions[group[0]]))
                rows = [Row(batch.index(exponents[i].value()), exponents[i]) for i in group]
                fields = function_of(load, trace, rows, self.tolerance)
                for i, field in zip(group, fields, strict=True):
                    outputs[i] = _solution(field, load, c, lifting)
        return [outputs[i] for i in range(len(exponents))]

    def reaction_diffusion(self, epsilon: Parameter, trace: Trace, u: Function) -> Variable:
        """Of εAv + v = f − w. δK is part of the load, as it may move a singular K's constants."""
        lifting, reduced = self._reduced(1.0)
        whole = u.dat.data_ro - (0 if self.lifting is None else self.lifting.dat.data_ro)
        inner = whole[self.discretisation.nodes.indices]
        load = combination(
            (1.0, reduced),
            (
                -1.0,
                by_parameter(epsilon, lambda at: at.discretisation.pencil.times_stiffness(inner)),
            ),
            (-epsilon.value(), by_stiffness(whole)),
        )
        return _solution(fixed_function_of(load, trace, self.tolerance), load, 1.0, lifting)

    def powers(
        self,
        exponents: Sequence[Parameter],
        shift: Parameter,
        inner: np.ndarray,
        load: np.ndarray,
        traces: Sequence[Trace | None],
    ) -> list[Variable]:
        """Of A^s (u − w) + cu, from the field of u − w and the load of u.

        Each is A^-(m − s) A^m, with a trace unless s is whole.
        """
        lifting = lifting_of(self.discretisation, self.lifting, self.tolerance)
        source, outputs = load_of(self.source, "field u"), []
        start = projected(combination((1.0, source), (-1.0, mass_load(lifting))))
        plain = combination(
            (shift.value(), projected(source)),
            (1.0, by_parameter(shift, lambda at: at.discretisation.linear.project(load))),
        )
        for exponent, trace in zip(exponents, traces, strict=True):
            change, values = self._whole_power_load(start, inner, math.ceil(exponent.value()))
            if trace is None:
                one = RationalApproximant((IDENTITY,), self.discretisation.spectrum.bounds, 0.0)
                trace = Trace(InversePowers(Rational(), (0.0,)), values, one, [])
            (power,) = function_of(change, trace, [Row(0, exponent, -1.0)], self.tolerance)
            outputs.append(extended(total(power, plain)))
        return outputs

    def _reduced(self, zeroth_order: float) -> tuple[Variable, Variable]:
        """w, and the load of f − cw for a fixed c."""
        lifting = lifting_of(self.discretisation, self.lifting, self.tolerance)
        return lifting, combination(
            (1.0, load_of(self.source)), (-zeroth_order, mass_load(lifting))
        )

    @staticmethod
    def _by_shift(shift: Parameter, u: Function) -> Variable:
        whole = u.dat.data_ro.copy()

        def slope(sweep: Sweep) -> np.ndarray:
            return -sweep.discretisation.mass_load(sweep.function(whole))

        return by_parameter(shift, slope)

    def _whole_power_load(
        self, field: Variable, values: np.ndarray, count: int
    ) -> tuple[Variable, np.ndarray]:
        nodes, linear = self.discretisation.nodes, self.discretisation.linear
        for left in reversed(range(count)):
            load = total(times_stiffness(field), by_stiffness(nodes.extended(values)))
            values = linear.pencil.times_stiffness(values)
            if left:
                field, values = projected(load), linear.project(values)
        return load, values


def _solution(field: Variable, load: Variable, shift: float, lifting: Variable) -> Variable:
    mean = 1 / shift if shift else 0.0
    return total(extended(combination((1.0, field), (mean, null_component(load)))), lifting)
