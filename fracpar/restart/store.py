"""A folder's checkpoints, safe against any kill: the newest, and the one before it."""

import copy
import json
from collections.abc import Callable, Mapping
from pathlib import Path

from firedrake import Function
from firedrake.mesh import MeshGeometry
from mpi4py.MPI import Intracomm

from fracpar.errors import warn
from fracpar.parallel.failures import on_root
from fracpar.restart.checkpoint_file import (
    NEWEST,
    PREVIOUS,
    StoredCheckpoint,
    newest_intact,
    write_temporary,
)
from fracpar.restart.contents import Section
from fracpar.restart.files import Superseded, publish, storing
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.lock import FolderLock
from fracpar.restart.row_file import remove_named, remove_unnamed
from fracpar.restart.series import Disk, DiskSeries
from fracpar.restart.state import Notes, Record

# A fingerprint costs as much as a solve of a small problem, and most runs never need it.
Identify = Callable[[], Fingerprint]


class CheckpointStore:
    """Each loop that can be continued keeps a named section here.

    The `companion` is a function on a mesh of its own, which goes into every checkpoint.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sections: dict[str, Section] = {}
        self._newest: StoredCheckpoint | None = None
        self._is_open = False
        self._lock: FolderLock | None = None
        self._superseded = Superseded()
        self.companion: Function | None = None

    def start_afresh(self, superseded: Superseded) -> None:
        """Ignore what the folder holds. The caller has its lock."""
        self._is_open, self._superseded = True, superseded

    def recall(self, comm: Intracomm, section: str, identify: Identify) -> Notes | None:
        """The section's notes, or None if there are none. Refuses a changed problem."""
        if not self._is_open:
            self._lock = FolderLock.acquire(comm, self._folder)
            on_root(comm, lambda: remove_unnamed(self._folder))
            self._newest, self._is_open = newest_intact(comm, self._folder), True
            self._sections = dict(self._newest.contents["sections"]) if self._newest else {}
            if self._sections and section not in self._sections:
                kind = Fingerprint({"kind of run": section})
                kind.refuse_changes(self._folder, {"kind of run": list(self._sections)})
        if stored := self._sections.get(section):
            fingerprint = identify()
            if not self._is_outdated(fingerprint, stored):
                fingerprint.refuse_changes(self._folder, stored["fingerprint"])
            elif section == "solve":
                warn(
                    f"{self._folder} was written by a release that integrated data less accurately "
                    "where they jump or peak inside cells. The solve on this mesh starts again."
                )
                self.forget(section)
        return self.notes(section)

    def _is_outdated(self, fingerprint: Fingerprint, stored: Section) -> bool:
        changes = set(fingerprint.changes(stored["fingerprint"]))
        is_old = self._newest is not None and self._newest.format == 1
        return is_old and bool(changes) and changes <= fingerprint.revised

    def notes(self, section: str) -> Notes | None:
        stored = self._sections.get(section)
        return None if stored is None else copy.deepcopy(stored["notes"])

    def load_mesh(self, comm: Intracomm) -> MeshGeometry:
        assert self._newest is not None
        return self._newest.load_mesh(comm)

    def load_companion(self, comm: Intracomm) -> Function | None:
        assert self._newest is not None
        self.companion = self._newest.load_companion(comm)
        return self.companion

    def load_into(self, record: Record, disk: Disk) -> None:
        """The fields and the series."""
        assert self._newest is not None
        record.fields = self._newest.load_fields(disk.nodes)
        for key, (name, count) in self._newest.series.items():
            series = record.files[key] = DiskSeries(disk, name)
            series.recover(count)
            record.has_lost_fields |= len(series) < count

    def note(self, section: str, fingerprint: Fingerprint, notes: Notes) -> None:
        """For the next `save`."""
        entry = {"fingerprint": fingerprint.entries, "notes": notes}
        self._sections[section] = json.loads(json.dumps(entry))

    def forget(self, section: str) -> None:
        self._sections.pop(section, None)

    def save(
        self, mesh: MeshGeometry, fields: Mapping[str, Function], series: Mapping[str, DiskSeries]
    ) -> None:
        path, earlier = self._folder / NEWEST, self._newest
        # A damaged newest file must not take the place of the good one before it.
        keep_as = self._folder / PREVIOUS if earlier and earlier.path == path else None
        lengths = {key: (each.name, len(each)) for key, each in series.items()}
        needed = [*lengths.values(), *(earlier.series.values() if earlier else [])]

        def publish_all() -> None:
            for each in series.values():
                each.sync()
            self._superseded.remove()
            for each in series.values():
                each.give_name()
            publish(path, keep_as)
            remove_named(self._folder, keep=[name for name, _ in needed])

        with storing(path):
            written = write_temporary(path, self._sections, mesh, fields, self.companion, lengths)
            on_root(mesh.comm, publish_all)
        self._newest = written
