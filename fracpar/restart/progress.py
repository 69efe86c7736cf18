"""The points between levels, at which a loop reports, saves and may stop."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from firedrake import Function
from firedrake.mesh import MeshGeometry

from fracpar.cost import Cost
from fracpar.errors import Interrupted
from fracpar.fem.free_nodes import FreeNodes
from fracpar.files.seal import reporting_damage
from fracpar.parallel.groups import Groups
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.series import Disk, DiskSeries, MemorySeries, Series
from fracpar.restart.state import Record, RestartState
from fracpar.restart.store import Identify

Monitor = Callable[[int, int, Function | None], None]  # done, total, and the current level
State = TypeVar("State", bound=RestartState)


class Saved(NamedTuple):
    """What goes into a checkpoint, besides the notes."""

    mesh: MeshGeometry
    fields: Mapping[str, Function] = {}
    series: Mapping[str, DiskSeries] = {}


@dataclass(frozen=True)
class Checkpointer:
    """Brings all ranks of all groups to the same decision on saving and stopping."""

    checkpoint: Checkpoint
    groups: Groups
    cost: Cost

    def save_or_stop(self, prepare: Callable[[], Saved], always_save: bool = False) -> None:
        """Save what `prepare` gives if any rank wants to; stop if asked."""
        groups, schedule = self.groups, self.checkpoint.schedule
        due = always_save or schedule.count_level()
        reason = schedule.reason_to_stop()
        wishes = groups.everyone.allreduce(
            np.array([due and groups.leads, reason is not None], dtype=int)
        )
        if not wishes.any():
            return
        with self.cost.checkpointing():
            saved = prepare()
            with groups.together():
                if groups.leads:
                    with schedule.writing():
                        self.checkpoint.store.save(*saved)
        if wishes[1]:
            reason = groups.everyone.allreduce(reason or "", max)
            raise Interrupted(
                f"Stopped by {reason}. The checkpoint is written; restart to continue."
            )


class Progress:
    """That of a loop which nobody watches or stores.

    `must_reproduce` says that it lies within a loop that may be restarted, on other ranks.
    """

    def __init__(
        self,
        groups: Groups,
        must_reproduce: bool = False,
        new_series: Callable[[], Series] = MemorySeries,
    ) -> None:
        self.groups, self.must_reproduce, self.new_series = groups, must_reproduce, new_series

    def reached(
        self,
        done: int,
        total: int,
        current: np.ndarray | None = None,
        gather: Callable[[], None] | None = None,
    ) -> None:
        """One more level is complete. `gather` brings the groups' shares into the state."""


class TrackedProgress(Progress, Generic[State]):
    """That of a solver's outer loop, whose `state` comes from and goes to a checkpoint.

    Its series are on the `disk`, if there is one. A checkpoint needs that.
    """

    def __init__(
        self,
        kind: type[State],
        nodes: FreeNodes,
        groups: Groups,
        checkpointer: Checkpointer | None,
        identify: Identify,
        monitor: Monitor | None,
        lifting: Function | None,
        disk: Disk | None,
    ) -> None:
        new_series = MemorySeries if disk is None else partial(DiskSeries, disk)
        super().__init__(groups, checkpointer is not None, new_series)
        self._nodes, self._checkpointer, self._identify = nodes, checkpointer, cache(identify)
        self._monitor, self._lifting = monitor, lifting
        self.state = kind.read(Record(new_series=new_series))
        if checkpointer is not None:
            store = checkpointer.checkpoint.store
            if notes := store.recall(groups.everyone, "solve", self._identify):
                assert disk is not None
                record = Record(notes, new_series=new_series)
                store.load_into(record, disk)
                with reporting_damage(checkpointer.checkpoint.folder):
                    self.state = kind.read(record)

    def reached(
        self,
        done: int,
        total: int,
        current: np.ndarray | None = None,
        gather: Callable[[], None] | None = None,
    ) -> None:
        nodes, checkpointer = self._nodes, self._checkpointer
        if self._monitor is not None:
            level = None if current is None else nodes.function(current, self._lifting)
            self._monitor(done, total, level)
        if checkpointer is None:
            return

        def prepare() -> Saved:
            if gather is not None:
                gather()
            record = Record()
            self.state.write(record)
            checkpointer.checkpoint.store.note("solve", self._identify(), record.notes)
            functions = {name: nodes.function(f, name=name) for name, f in record.fields.items()}
            return Saved(nodes.space.mesh(), functions, record.files)

        checkpointer.save_or_stop(prepare)
