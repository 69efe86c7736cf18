"""What every integrator in time is given."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from firedrake import Function, assemble, dx

from fracpar.parallel.reductions import global_dot, max_norm
from fracpar.restart.fingerprint import Fingerprint
from fracpar.solvers.discretisation import Discretisation

FINEST = 1e-13  # the least error, for data of size 1, that an approximant is asked for


@dataclass(frozen=True)
class InitialValueProblem:
    """The unknown is u - w, where w is the `lifting` of the Dirichlet data."""

    discretisation: Discretisation
    exponent: float
    lifting: Function | None
    initial_load: np.ndarray
    times: list[float]  # in the user's order
    tolerance: float

    @cached_property
    def end_time(self) -> float:
        return max(self.times)

    @cached_property
    def order(self) -> list[int]:
        """The indices of the times, from the earliest."""
        return sorted(range(len(self.times)), key=self.times.__getitem__)

    def norm(self, field: np.ndarray) -> float:
        """The L2 norm of u, with its Dirichlet data."""
        own = float(self.discretisation.pencil.norm(field))
        if self.lifting is None:
            return own
        size, load = self._unit_lifting
        unit = max(own, size)
        if not unit:
            return 0.0
        mixed = global_dot(self.discretisation.nodes.comm, field / unit, load) * size / unit
        return unit * math.sqrt(max((own / unit) ** 2 + 2 * mixed + (size / unit) ** 2, 0.0))

    @cached_property
    def _unit_lifting(self) -> tuple[float, np.ndarray]:
        """The norm of w, and the load of w over that."""
        assert self.lifting is not None
        scaled = self.lifting.copy(deepcopy=True)
        peak = max_norm(scaled.comm, scaled.dat.data_ro)
        scaled.dat.data[:] /= peak or 1.0
        size = math.sqrt(assemble(scaled**2 * dx))
        return peak * size, self.discretisation.mass_load(scaled) / (size or 1.0)

    def initial_field(self) -> np.ndarray:
        return self.discretisation.linear.project(self.initial_load)

    def solution(self, field: np.ndarray) -> Function:
        return self.discretisation.nodes.function(field, self.lifting)

    def fingerprint(self, source_load: np.ndarray, steps: int | None) -> Fingerprint:
        settings = {
            "exponent": self.exponent,
            "times": self.times,
            "steps": steps,
            "tolerance": self.tolerance,
        }
        return (
            self.discretisation.fingerprint()
            | Fingerprint(settings)
            | self.discretisation.load_fingerprint("initial value", self.initial_load)
            | self.discretisation.load_fingerprint("source", source_load)
        )
