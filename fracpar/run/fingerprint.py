"""The settings of a case that its result depends on. A restart may change any other."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from mpi4py.MPI import Intracomm

from fracpar.case.case import Case
from fracpar.errors import InputError
from fracpar.parallel.failures import on_root
from fracpar.restart.fingerprint import Fingerprint

_TABLES = ("mesh", "problem", "boundary", "method", "adapt")
# The adaptation itself decides what a change of its layers means for a checkpoint.
_FREE = ("adapt.max_steps", "adapt.max_unknowns", "adapt.layers")


def _flat(tables: Mapping[str, Mapping[str, object]]) -> dict[str, object]:
    return {
        f"{table}.{key}": value
        for table in _TABLES
        for key, value in tables.get(table, {}).items()
        if f"{table}.{key}" not in _FREE
    }


def _file_digest(case: Case, path: Path, comm: Intracomm) -> str:
    """Of the mesh file's contents, so that the file may move but not change."""

    def digest() -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]

    try:
        return on_root(comm, digest)
    except OSError as error:
        raise InputError(
            f"{case.path}: mesh.file: {path} cannot be read: {error.strerror}. "
            "Check the path and its permissions."
        ) from None


def case_fingerprint(case: Case, comm: Intracomm) -> Fingerprint:
    entries = _flat(case.as_dict())
    if case.mesh.file is not None:
        entries["mesh.file"] = _file_digest(case, case.mesh.file, comm)
    if case.adapt is not None and case.adapt.goal == "probe":
        entries["output.probes"] = case.output.probes[0]
    return Fingerprint(entries, _flat(case.defaults()))
