"""Derivatives through chosen time steps, with an estimate of their own error.

The steps were chosen for u. They can be far too long for its derivative, as where the controls
start at zero and u stays there. So each derivative is taken on both trajectories.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from mpi4py.MPI import Intracomm

from fracpar.errors import warn
from fracpar.parallel.groups import Groups
from fracpar.parallel.reductions import global_sum
from fracpar.solvers.linearised.graph import Graph
from fracpar.solvers.linearised.sweep import nodal_norm
from fracpar.tape.block import Directions, Duals, Gradients
from fracpar.tape.inputs import Control

LOSS = 30.0  # the trajectories' derivatives may be this many time tolerances apart

Result = TypeVar("Result")
Pair = tuple[Graph, Graph]  # the result's trajectory, and the one with steps twice as long


class CheckedSteps:
    """A `Linearisation`. `finer` gives the graphs of shorter steps, or None in the end."""

    def __init__(
        self,
        graphs: Pair,
        finer: Callable[[], Pair | None],
        time_tolerance: float,
        comm: Intracomm,
        groups: Groups,
    ) -> None:
        self.graphs, self._finer, self._allowed = graphs, finer, LOSS * time_tolerance
        self._comm, self._groups = comm, groups

    @property
    def size(self) -> int:
        return self.graphs[0].size

    def tangent(self, directions: Directions) -> Duals:
        def compare(fine: Graph, coarse: Graph) -> tuple[Duals, float]:
            changes, gap, size = fine.tangent(directions), 0.0, 0.0
            for own, other in zip(changes, coarse.tangent(directions), strict=True):
                if own is not None and other is not None:
                    gap = max(gap, global_sum(self._comm, np.abs(own - other)))
                    size = max(size, global_sum(self._comm, np.abs(own)))
            return changes, _ratio(gap, size)

        return self._within_tolerance(compare)

    def adjoint(self, duals: Duals, controls: Sequence[Control]) -> Gradients:
        def compare(fine: Graph, coarse: Graph) -> tuple[Gradients, float]:
            gradient, gaps = fine.gradient(duals, controls), coarse.adjoint(duals, controls)
            totals = gradient.totals()
            for control, gap in gaps.items():
                gap -= totals[control]
            errors = (_ratio(nodal_norm(gaps[each]), gradient.sizes[each]) for each in controls)
            return totals, max(errors, default=0.0)

        return self._within_tolerance(compare)

    def hessian(
        self, duals: Duals, changes: Duals, directions: Directions, controls: Sequence[Control]
    ) -> Gradients:
        """Its gradient and its tangent have been checked on these steps."""
        return self.graphs[0].hessian(duals, changes, directions, controls)

    def _within_tolerance(self, compare: Callable[[Graph, Graph], tuple[Result, float]]) -> Result:
        while True:
            result, error = compare(*self.graphs)
            if (error := self._groups.agree(error)) <= self._allowed:
                return result
            if (graphs := self._finer()) is None:
                warn(
                    f"The time steps may have left a relative error of {error:.0e} in the "
                    "derivative, though they are shorter than u needs. Lower time_tolerance."
                )
                return result
            self.graphs = graphs


def _ratio(gap: float, size: float) -> float:
    return gap / size if size else math.inf if gap else 0.0
