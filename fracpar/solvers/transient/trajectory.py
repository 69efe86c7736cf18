"""The steps of a taped integration, for its replays and its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fracpar.fem.free_nodes import FreeNodes
from fracpar.linalg.matrix_function import Approximation
from fracpar.solvers.transient.imex import Stride
from fracpar.solvers.transient.timetable import Survey
from fracpar.tape.block import KEPT_NUMBERS

STEP_VECTORS = 3  # a step's result, its load, and the u that its source has met


class Leg(NamedTuple):
    """`accuracy` is that of its loads. Afterwards there are this many `snapshots`."""

    stride: Stride
    solves: list[Approximation]
    accuracy: float
    restarts: bool
    snapshots: int


@dataclass(frozen=True)
class Schedule:
    """The strides of a pass, and what they were chosen with."""

    strides: list[Stride]
    local_tolerance: float
    least_size: float
    switches: list[float]
    halvings: int  # for a derivative's sake

    def halved(self) -> Survey:
        """The limits of a finer run."""
        edges = np.array([0.0, *(stride.end for stride in self.strides)])
        return Survey(self.switches, edges, np.diff(edges) / 2)


@dataclass
class Trajectories:
    """Equal steps have only `solves`. Chosen ones have the `fine` legs and the `coarse` ones."""

    nodes: FreeNodes
    solves: list[Approximation] = field(default_factory=list)
    fine: list[Leg] = field(default_factory=list)
    coarse: list[Leg] = field(default_factory=list)
    size: int = 0  # numbers on a rank

    def kept(self, solves: Sequence[Approximation]) -> list[Approximation]:
        """With the solutions of their shifted solves, for as long as there is room."""
        length, kept = self.nodes.share, []
        for solve in solves:
            assert solve.trace is not None
            solutions = len(solve.trace.solutions or ()) * length
            if self.size + solutions > KEPT_NUMBERS:
                solve, solutions = replace(solve, trace=replace(solve.trace, solutions=None)), 0
            self.size += solutions + STEP_VECTORS * length
            kept.append(solve)
        return kept
