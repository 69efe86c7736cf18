"""Each rank's peak memory, with that of its child processes, in whole runs of `fracpar run`.

    .venv/bin/python benchmarks/memory.py [CASE]... [--ranks 4] [--unknowns 400000] [--folder DIR]

prints a table, and exits with 1 if a rank is too large where none should be. It reads /proc, so it
needs Linux. Each case is first run on a small mesh, so that the compiler is not measured.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import gmsh
from speed import ENVIRONMENT

MOST_IMBALANCE = 1.3  # of the largest peak over the mean
WARM_UP_UNKNOWNS = 15_000
INTERRUPTED = 75


class Case(NamedTuple):
    """`mesh` is "box", "gmsh", "converted", or "solution": the solution.h5 of a run on "gmsh"."""

    mesh: str
    dimension: int = 2
    degree: int = 1
    refine: int = 0
    fewer_ranks_before: int | None = None  # of the run that this one continues, if any


CASES = {
    "converted": Case("converted"),
    "converted-3d": Case("converted", dimension=3, degree=2),
    "solution": Case("solution"),
    "box": Case("box"),
    "refine": Case("gmsh", refine=3),
    "restart": Case("converted", fewer_ranks_before=0),
    "restart-on-more": Case("converted", fewer_ranks_before=1),
    "gmsh": Case("gmsh"),  # for comparison: rank 0 reads it whole
}


def family(process: int) -> Iterator[int]:
    """A process and all that descend from it."""
    yield process
    with suppress(OSError):
        for listing in Path(f"/proc/{process}/task").glob("*/children"):
            for child in listing.read_text().split():
                yield from family(int(child))


def resident(process: int) -> tuple[int, int]:
    """Its bytes now and at their peak; zeros if it has ended."""
    with suppress(OSError, KeyError):
        lines = Path(f"/proc/{process}/status").read_text().splitlines()
        status = {key: value for key, _, value in (line.partition(":") for line in lines)}
        now, peak = (1024 * int(status[key].split()[0]) for key in ("VmRSS", "VmHWM"))
        return now, peak
    return 0, 0


def rank_of(process: int) -> int | None:
    with suppress(OSError):
        for entry in Path(f"/proc/{process}/environ").read_bytes().split(b"\0"):
            if entry.startswith((b"PMIX_RANK=", b"PMI_RANK=")):
                return int(entry.partition(b"=")[2])
    return None


def own_children(process: int) -> list[int]:
    """Not those that have just been forked: they share the parent's pages, and its command."""
    children = []
    for child in list(family(process))[1:]:
        with suppress(OSError):
            if len({Path(f"/proc/{each}/cmdline").read_bytes() for each in (process, child)}) > 1:
                children.append(child)
    return children


def peaks(ranks: int, *command: object, stop_at: Path | None = None) -> list[int]:
    """Bytes by rank. The ranks are asked to stop once there is a file `stop_at`."""
    found, processes, expected = [0] * ranks, dict[int, int](), INTERRUPTED if stop_at else 0
    words = ["mpiexec", "--timeout", "3600", "-n", str(ranks), *map(str, command)]
    with tempfile.TemporaryFile("w+") as log, ExitStack() as ending:
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        job = subprocess.Popen(words, env=ENVIRONMENT, **streams)
        ending.callback(job.terminate)  # if this script is interrupted
        while job.poll() is None:
            for process in family(job.pid) if len(processes) < ranks else []:
                if (rank := rank_of(process)) is not None:
                    processes.setdefault(rank, process)
            for rank, process in processes.items():
                now, peak = resident(process)
                children = sum(resident(child)[1] for child in own_children(process))
                found[rank] = max(found[rank], peak, now + children)
            if stop_at is not None and stop_at.exists():
                os.kill(processes[0], signal.SIGUSR1)
                stop_at = None
            time.sleep(0.05)
        if job.returncode != expected:
            log.seek(0)
            sys.exit(f"{words} gave exit {job.returncode}:\n{log.read()}")
    return found


def fracpar(ranks: int, *words: object, stop_at: Path | None = None) -> list[int]:
    return peaks(ranks, sys.executable, "-m", "fracpar", *words, stop_at=stop_at)


def gmsh_file(folder: Path, dimension: int, vertices: int) -> Path:
    """The unit square or cube, with about so many vertices."""
    path = folder / f"{dimension}d-{vertices}.msh"
    if not path.exists():
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.Binary", 1)
        density = {2: 1.16, 3: 0.8}[dimension]
        gmsh.option.setNumber("Mesh.MeshSizeMax", (density / vertices) ** (1 / dimension))
        if dimension == 2:
            gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
        else:
            gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))
        gmsh.finalize()
    return path


def mesh_keys(case: Case, folder: Path, ranks: int, unknowns: int) -> str:
    vertices = unknowns // (case.degree * 2**case.refine) ** case.dimension
    if case.mesh == "box":
        return f"box = {[16 * round(vertices ** (1 / case.dimension) / 16)] * case.dimension}"
    if case.mesh == "solution":
        path = folder / f"earlier-{unknowns}.h5"
        if not path.exists():
            measure(case._replace(mesh="gmsh"), folder, ranks, unknowns)
            (folder / "out" / "solution.h5").rename(path)
    else:
        path = gmsh_file(folder, case.dimension, vertices)
    if case.mesh == "converted":
        source, path = path, path.with_suffix(".h5")
        if not path.exists():
            fracpar(1, "convert", source, path)
    return f'file = "{path.name}"' + f"\nrefine = {case.refine}" * bool(case.refine)


def measure(case: Case, folder: Path, ranks: int, unknowns: int) -> list[int]:
    file, out = folder / "case.toml", folder / "out"
    file.write_text(
        f"[mesh]\n{mesh_keys(case, folder, ranks, unknowns)}\ndegree = {case.degree}\n"
        "[problem]\nexponent = 0.5\nsource = 1\n[output]\nvtk = true\n"
        f"probes = [{[0.5] * case.dimension}]\n"
    )
    if case.fewer_ranks_before is None:
        return fracpar(ranks, "run", file, "-o", out, "--overwrite")
    for earlier in out.glob("checkpoint*.h5"):
        earlier.unlink()
    first = ["run", file, "-o", out, "--overwrite", "--set", "checkpoint.every=2"]
    fracpar(ranks - case.fewer_ranks_before, *first, stop_at=out / "checkpoint.h5")
    return fracpar(ranks, "run", file, "-o", out, "--restart")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--ranks", type=int, default=4)
    parser.add_argument("--unknowns", type=int, default=400_000)
    parser.add_argument("--folder", type=Path, help="keeps the meshes for the next time")
    parser.add_argument("--no-warm-up", action="store_true")
    options, is_met = parser.parse_args(), True
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}")
    print("| Case | Unknowns | Peak of each rank, MB | Largest over mean |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in options.cases or CASES:
            case = CASES[name]
            if not options.no_warm_up:
                measure(case, folder, options.ranks, WARM_UP_UNKNOWNS)
            found = measure(case, folder, options.ranks, options.unknowns)
            unknowns = json.loads((folder / "out" / "summary.json").read_text())["unknowns"]
            listed, ratio = ", ".join(f"{b / 1e6:.0f}" for b in found), max(found) / mean(found)
            print(f"| {name} | {unknowns:,} | {listed} | {ratio:.2f} |", flush=True)
            is_met &= ratio <= MOST_IMBALANCE or name == "gmsh"
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
