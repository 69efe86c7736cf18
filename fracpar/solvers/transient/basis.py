"""The basis functions of one term of the exact evolution, of which each snapshot is a sum."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fracpar.approx.evolution import Decay, Growth, split_sizes
from fracpar.approx.rational_functions import Bounds, NewtonForm
from fracpar.approx.shared_basis import BasisFit, EnvelopeForm, SharedBasis
from fracpar.linalg.matrix_function import ScaledApproximation
from fracpar.linalg.scaling import power_of, refuse_underflow, restored
from fracpar.linalg.states import FunctionState, decode_approximant, encode_approximant
from fracpar.restart.progress import Progress
from fracpar.restart.series import Series
from fracpar.restart.state import Record
from fracpar.solvers.discretisation import Discretisation


@dataclass
class Basis:
    """`functions` are in the unit of `solves`. `sizes` is None until all of them are there.

    It then has the L2 norms of the data, and of the most that the solves leave in a shape.
    """

    functions: Series
    solves: FunctionState = field(default_factory=FunctionState)
    sizes: list[float] | None = None

    @classmethod
    def read(cls, record: Record, name: str) -> Self | None:
        if name not in record.notes:
            return None
        notes = record.notes[name]
        if notes["sizes"] is not None:
            done = FunctionState(notes["unit"], decode_approximant(notes["plan"]))
            return cls(record.finished(name), done, notes["sizes"])
        solves = FunctionState.read(record)
        assert solves.approximant is not None
        form = EnvelopeForm.of(_form(solves), np.array(notes["envelope"]))
        solves.approximant = replace(solves.approximant, factors=(form,))
        return cls(record.finished(name), solves)

    def write(self, record: Record, name: str) -> None:
        approximant = self.solves.approximant
        assert approximant is not None
        record.put_finished(name, self.functions)
        if self.sizes is None:
            envelope = _form(self.solves).gains(approximant.bounds)[0].tolist()
            record.put(name, {"sizes": None, "envelope": envelope})
            self.solves.write(record)
        else:
            plan = encode_approximant(approximant)
            record.put(name, {"sizes": self.sizes, "unit": self.solves.unit, "plan": plan})


def _form(solves: FunctionState) -> NewtonForm:
    assert solves.approximant is not None
    (form,) = solves.approximant.factors
    assert isinstance(form, NewtonForm)
    return form


class _Collector(Progress):
    """Keeps each solve's basis function, before the loop may be saved."""

    def __init__(self, term: "Term", outer: Progress) -> None:
        super().__init__(outer.groups, outer.must_reproduce, outer.new_series)
        self._term, self._outer = term, outer

    def reached(
        self, done: int, total: int, current: np.ndarray | None = None, gather: object = None
    ) -> None:
        basis = self._term.basis
        if done == 1:  # perhaps again, with better bounds
            self._term.start(self.new_series())
        latest = basis.solves.evaluation.current.basis_function
        assert latest is not None
        basis.functions.append(latest)
        self._outer.reached(done, total, current)


class Term:
    """A function of A at the times of `whole`, applied to a load."""

    def __init__(
        self, discretisation: Discretisation, whole: Decay | Growth, load: np.ndarray, basis: Basis
    ) -> None:
        self._discretisation, self._whole, self._load = discretisation, whole, load
        self.basis = basis
        self._fit: BasisFit | None = None

    @property
    def bounds(self) -> Bounds:
        assert self.basis.solves.approximant is not None
        return self.basis.solves.approximant.bounds

    def start(self, functions: Series) -> None:
        """With the first basis function, which is the data itself."""
        discretisation, unit = self._discretisation, self.basis.solves.unit
        assert unit is not None
        load = discretisation.pencil.null_space.deflated_load(self._load / unit)
        functions.append(discretisation.linear.project(load))
        self.basis.functions = functions

    def solve(self, progress: Progress) -> None:
        basis, whole = self.basis, self._whole
        if basis.sizes is None:
            shape = self._discretisation.functions.apply_decreasing(
                SharedBasis(whole),
                self._load,
                whole.tolerance,
                _Collector(self, progress),
                basis.solves,
            )
            if not len(_form(basis.solves).shifts):
                self.start(progress.new_series())
            basis.sizes = [float(shape.scales[0]), float(shape.solver_errors[0])]
        basis.functions.share()

    def at(self, times: tuple[float, ...]) -> ScaledApproximation:
        """For a few of the times. It reads each basis function once."""
        basis, comm = self.basis, self._discretisation.nodes.comm
        unit = basis.solves.unit
        assert unit is not None and basis.sizes is not None
        self._fit = self._fit or BasisFit(self._whole, _form(basis.solves), self.bounds)
        # The basis is ill-conditioned, so another processor could find other coefficients.
        form, errors, logs = comm.bcast(self._fit.rows(times))
        factors, powers = split_sizes(logs)
        fields = [np.zeros(len(self._load)) for _ in times]
        for k, coefficients in enumerate(form.times(factors).coefficients.T):
            function = basis.functions[k]
            for row, coefficient in zip(fields, coefficients, strict=True):
                row += coefficient * function
        size, left = basis.sizes
        for number, power in enumerate(powers):
            fields[number] = restored(comm, fields[number], power + power_of(unit))
            if size and isinstance(self._whole, Growth):
                refuse_underflow(comm, fields[number])
        sizes = np.ldexp([size * errors * factors, left * factors, size * factors], powers)
        return ScaledApproximation(fields, sizes[0], sizes[1], sizes[2], self.bounds)
