"""What a solver has spent so far."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Cost:
    solves: int = 0
    iterations: int = 0
    assembly_seconds: float = 0.0
    checkpoint_seconds: float = 0.0
    solve_seconds: float = 0.0
    mesh_seconds: float = 0.0

    @property
    def seconds_outside_solves(self) -> float:
        return self.assembly_seconds + self.checkpoint_seconds + self.mesh_seconds

    @contextmanager
    def assembling(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.assembly_seconds += time.perf_counter() - started

    @contextmanager
    def meshing(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.mesh_seconds += time.perf_counter() - started

    @contextmanager
    def checkpointing(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.checkpoint_seconds += time.perf_counter() - started
