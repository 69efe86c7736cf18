"""The output folders in tests/stored, as earlier releases wrote them."""

import json
import tarfile

from command import ROOT
from mpi4py import MPI

STORED = ROOT / "tests" / "stored"
BY_FORMAT = {n: json.loads((STORED / f"format-{n}-results.json").read_text()) for n in (1, 2, 3)}
RESULTS = BY_FORMAT[1]
NAMES = list(RESULTS)
FINISHED = [name for name in NAMES if RESULTS[name]["status"] == "finished"]
UNFINISHED = [name for name in NAMES if name not in FINISHED]
INTERRUPTED = [name for name in NAMES if RESULTS[name]["status"] == "interrupted"]


def unpack(name, folder, format=1):
    """The case file and the output folder, unpacked into `folder`. Collective."""
    comm, failure = MPI.COMM_WORLD, None
    if comm.rank == 0:
        try:
            with tarfile.open(STORED / f"format-{format}-{name}.tar.xz") as archive:
                for member in filter(tarfile.TarInfo.isfile, archive):
                    path = folder / member.name
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(archive.extractfile(member).read())
        except Exception as error:  # the other ranks must not be left waiting
            failure = error
    if (failure := comm.bcast(failure)) is not None:
        raise failure
    return folder / "case.toml", folder / "out"
