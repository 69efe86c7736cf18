"""One checkpoint: a Firedrake CheckpointFile, a table of contents in JSON, and a checksum."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from firedrake import Function
from firedrake.mesh import MeshGeometry
from mpi4py.MPI import Intracomm

from fracpar.errors import InputError, warn
from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.numbering import Numbering
from fracpar.parallel.failures import on_root
from fracpar.restart.checksum import is_intact, seal
from fracpar.restart.contents import (
    FORMAT,
    Contents,
    Section,
    add_contents,
    stored_contents,
    stored_format,
)
from fracpar.restart.files import temporary, writing_hdf5
from fracpar.restart.loading import loading

NEWEST, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"
COMPANION = "companion"


@dataclass(frozen=True)
class StoredCheckpoint:
    path: Path
    contents: Contents
    format: int = FORMAT

    @property
    def series(self) -> dict[str, tuple[str, int]]:
        """Of each, the name of its file and the number of its fields that this refers to."""
        return self.contents.get("series", {})

    def load_mesh(self, comm: Intracomm) -> MeshGeometry:
        with loading(self.path, self.contents["mesh"], comm) as (_, mesh):
            return mesh

    def load_companion(self, comm: Intracomm) -> Function | None:
        if "companion_mesh" not in self.contents:
            return None
        with loading(self.path, self.contents["companion_mesh"], comm) as (file, mesh):
            return file.load_function(mesh, COMPANION)

    def load_fields(self, nodes: FreeNodes) -> dict[str, np.ndarray]:
        """On the caller's own distribution of the mesh, which need not be the file's."""
        names, fields, numbering = self.contents["fields"], {}, None
        if not names:
            return {}
        with loading(self.path, self.contents["mesh"], nodes.comm) as (file, mesh):
            for name in names:
                function = file.load_function(mesh, name)
                numbering = numbering or Numbering(function.function_space())
                if numbering.digest != nodes.numbering.digest:
                    raise InputError("it holds another mesh. Start afresh.")
                canonical = numbering.to_canonical(function.dat.data_ro)
                fields[name] = nodes.numbering.from_canonical(canonical)[nodes.indices]
        return fields


def newest_intact(comm: Intracomm, folder: Path) -> StoredCheckpoint | None:
    paths = on_root(comm, lambda: [folder / n for n in (NEWEST, PREVIOUS) if (folder / n).exists()])
    for path in paths:
        try:
            intact = is_intact(comm, path)
        except OSError as error:
            raise InputError(
                f"{path} cannot be read: {error.strerror}. Mend its permissions, or remove it."
            ) from None
        version = on_root(comm, partial(stored_format, path, intact))
        if version is not None and version > FORMAT:
            raise InputError(
                f"{path} has the checkpoint format {version}, newer than this fracpar's "
                f"{FORMAT}. Upgrade fracpar to continue it."
            )
        if intact and version is not None:
            return StoredCheckpoint(path, on_root(comm, partial(stored_contents, path)), version)
        instead = "starting afresh" if path == paths[-1] else f"falling back to {PREVIOUS}"
        warn(f"{path} is truncated or corrupt: {instead}.")
    return None


def write_temporary(
    path: Path,
    sections: dict[str, Section],
    mesh: MeshGeometry,
    fields: Mapping[str, Function],
    companion: Function | None,
    series: dict[str, tuple[str, int]],
) -> StoredCheckpoint:
    """The checkpoint that `path` will be once it is published."""
    contents = Contents(sections=dict(sections), mesh=mesh.name, fields=list(fields), series=series)
    values = sum(function.function_space().dim() + 1000 for function in fields.values())
    if companion is not None:
        contents["companion_mesh"] = companion.function_space().mesh().name
        values += 30 * companion.function_space().dim()  # with its mesh
    text = json.dumps(contents).encode()
    with writing_hdf5(path, mesh, values + len(text)) as file:
        for name, function in fields.items():
            file.save_function(function, name=name)
        if companion is not None:
            file.save_function(companion, name=COMPANION)
    on_root(mesh.comm, lambda: add_contents(temporary(path), text))
    seal(mesh.comm, temporary(path))
    return StoredCheckpoint(path, contents)
