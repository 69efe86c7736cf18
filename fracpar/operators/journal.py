"""The state of the loops in progress, kept where a checkpoint can take it and bring it back."""

import time
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, Protocol

import numpy as np

from fracpar.errors import Interrupted
from fracpar.operators.groups import Groups
from fracpar.operators.matrices import Matrices
from fracpar.operators.shifted import Work

Fingerprint = Callable[[], dict[str, Any]]  # names what a stored state is only valid for
Monitor = Callable[[int, int, Any], None]  # done, total, and the current Function or None


class Store(Protocol):
    """What the solvers need of `Checkpoint`. Each user keeps its own named section."""

    def recall(self, comm: Any, section: str, fingerprint: Fingerprint) -> dict[str, Any] | None:
        """The section's notes, or None if there are none. Refuses a changed fingerprint."""

    def load_mesh(self, comm: Any) -> Any: ...

    def load_fields(self, matrices: Matrices) -> dict[str, np.ndarray]: ...

    def is_due(self) -> bool:
        """Count one level, and say whether this rank wants a checkpoint now."""

    def must_stop(self) -> str | None:
        """Why this rank wants to stop, if it does."""

    def note(self, section: str, fingerprint: Fingerprint, notes: dict[str, Any]) -> None: ...

    def forget(self, section: str) -> None: ...

    def save(self, mesh: Any, fields: Mapping[str, Any]) -> None: ...


def save_or_stop(
    store: Store,
    groups: Groups,
    work: Work,
    state: Callable[[], tuple[Any, Mapping[str, Any]]],
    due: bool,
) -> None:
    """Save the mesh and fields that `state` gives if any rank wants to; then stop if asked."""
    reason = store.must_stop()
    wishes = groups.everyone.allreduce(
        np.array([due and groups.leads, reason is not None], dtype=int)
    )
    if not wishes.any():
        return
    started = time.perf_counter()
    mesh, fields = state()
    with groups.together():
        if groups.leads:
            store.save(mesh, fields)
    work.checkpoint_seconds += time.perf_counter() - started
    if wishes[1]:
        reason = groups.everyone.allreduce(reason or "", max)
        raise Interrupted(f"Stopped by {reason}. The checkpoint is written; restart to continue.")


class Journal:
    """`notes` hold JSON values and `fields` hold vectors. Loops keep their state nowhere else."""

    def __init__(
        self,
        matrices: Matrices,
        groups: Groups,
        store: Store | None = None,
        fingerprint: Fingerprint = dict,
        monitor: Monitor | None = None,
        work: Work | None = None,
    ) -> None:
        self.notes: dict[str, Any] = {}
        self.fields: dict[str, np.ndarray] = {}
        self.must_reproduce = store is not None
        self.groups, self._work = groups, work or Work()
        self._matrices, self._store, self._monitor = matrices, store, monitor
        if store is not None:
            self._fingerprint = cache(fingerprint)  # most runs never need it
            self.notes = store.recall(groups.everyone, "solve", self._fingerprint) or {}
            if self.notes:
                self.fields = store.load_fields(matrices)

    @property
    def is_stored(self) -> bool:
        return self._store is not None

    def kept(
        self, name: str, compute: Callable[[], tuple[list[np.ndarray], Any]]
    ) -> tuple[list[np.ndarray], Any]:
        """Fields and a JSON value, computed unless the journal has them under this name."""
        if name not in self.notes:
            fields, value = compute()
            self.notes[name] = [len(fields), value]
            self.fields.update({f"{name}.{i}": field for i, field in enumerate(fields)})
        count, value = self.notes[name]
        return [self.fields[f"{name}.{i}"] for i in range(count)], value

    @classmethod
    def inner(cls, matrices: Matrices, groups: Groups) -> "Journal":
        """For a solve within one level: never stored, but the same after a restart."""
        journal = cls(matrices, groups)
        journal.must_reproduce = True
        return journal

    def forget(self, prefix: str) -> None:
        for entries in (self.notes, self.fields):
            for name in [name for name in entries if name.startswith(prefix)]:
                del entries[name]

    def reached(
        self,
        done: int,
        total: int,
        current: np.ndarray | None = None,
        gather: Callable[[], None] | None = None,
    ) -> None:
        """One more level is complete. `gather` brings the groups' shares into the journal."""
        if self._monitor is not None:
            self._monitor(done, total, current)
        store = self._store
        if store is None:
            return

        def state() -> tuple[Any, dict[str, Any]]:
            if gather is not None:
                gather()
            store.note("solve", self._fingerprint, self.notes)
            functions = {name: self._matrices.function(f, name) for name, f in self.fields.items()}
            return self._matrices.space.mesh(), functions

        save_or_stop(store, self.groups, self._work, state, store.is_due())
