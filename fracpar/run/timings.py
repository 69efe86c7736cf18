"""Where a run's time and work go."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from firedrake.petsc import PETSc

from fracpar.cost import Cost
from fracpar.output.summary import Summary
from fracpar.parallel.groups import Groups

PHASES = ("mesh", "assembly", "adapt", "solve", "output")


class Timings:
    """`costs` has that of each solver of the run."""

    def __init__(self) -> None:
        self.costs: list[Cost] = []
        self._seconds = dict.fromkeys(PHASES, 0.0)

    def _counted(self) -> dict[str, float]:
        return {
            "mesh": sum(cost.mesh_seconds for cost in self.costs),
            "assembly": sum(cost.assembly_seconds for cost in self.costs),
            "solve": sum(cost.solve_seconds for cost in self.costs),
            "output": sum(cost.checkpoint_seconds for cost in self.costs),
        }

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time in assembly, solves and checkpoints counts as such, in whichever phase it comes."""
        started, before = time.perf_counter(), self._counted()
        try:
            with PETSc.Log.Stage(f"fracpar {name}"):
                yield
        finally:
            self._seconds[name] += time.perf_counter() - started
            for phase, seconds in self._counted().items():
                self._seconds[phase] += seconds - before[phase]
                self._seconds[name] -= seconds - before[phase]

    def totals(self, groups: Groups) -> Summary:
        return {
            "solves": groups.across.allreduce(sum(cost.solves for cost in self.costs)),
            "iterations": groups.across.allreduce(sum(cost.iterations for cost in self.costs)),
            "timings": {
                name: groups.everyone.allreduce(self._seconds[name], max) for name in PHASES
            },
        }
