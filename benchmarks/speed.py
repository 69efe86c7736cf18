"""fracpar beside a Poisson solve, the paper's 100 steps and MFEM's ex33p, on 1 and 2 ranks.

    .venv/bin/python benchmarks/speed.py [FOLDER] [--ex33p PATH] [--quick] [--resume]

writes speed.json, speed.md and speed.png. Run it on an idle machine; it takes about 20 minutes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import gmsh
from speed_report import plot, tables


class Mesh(NamedTuple):
    """The unit box, with about this many cells per direction before it is refined."""

    cells: int
    dimension: int = 2
    degree: int = 1
    unstructured: bool = False
    refine: int = 0


MESHES = [
    Mesh(444, unstructured=True),
    Mesh(56, unstructured=True, refine=3),
    Mesh(64, 3, unstructured=True),
    Mesh(16, 3, unstructured=True, refine=2),
    Mesh(512),
    Mesh(256, degree=2),
    Mesh(64, 3),
    Mesh(1024),
]
QUICK = Mesh(26)
ALL_USES = (Mesh(512), QUICK)  # on these, further sources, samples and the like are timed too
TENTH = Mesh(324)  # of the last one's unknowns
WARM_UP = [Mesh(8), Mesh(8, degree=2), Mesh(4, 3)]
RANKS = (1, 2)
ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def timed(
    ranks: int, *command: Any, limit: int = 3600
) -> tuple[float, subprocess.CompletedProcess[str]]:
    started = time.perf_counter()
    done = subprocess.run(
        ["mpiexec", "--timeout", str(limit), "-n", str(ranks), *map(str, command)],
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    return time.perf_counter() - started, done


def launch(ranks: int, *command: Any) -> tuple[float, str]:
    """The whole process's seconds, and its output."""
    seconds, done = timed(ranks, *command)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
    return seconds, done.stdout


@cache
def gmsh_box(scratch: Path, cells: int, dimension: int) -> Path:
    path = scratch / f"box{cells}-{dimension}.msh"
    gmsh.initialize()
    if dimension == 2:
        gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    else:
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(dimension, [1], 1)
    gmsh.model.addPhysicalGroup(dimension - 1, range(1, 2 * dimension + 1), 1)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.Algorithm", 5)  # Delaunay: the default makes nearly a lattice
    gmsh.option.setNumber("Mesh.MeshSizeMax", 1 / cells)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)  # the one that MFEM reads
    gmsh.model.mesh.generate(dimension)
    gmsh.write(str(path))
    gmsh.finalize()
    return path


def run_fracpar(
    scratch: Path, ranks: int, mesh: Mesh, exponent: float, layers: int = 0, writes: bool = False
) -> Any:
    case, out = scratch / "case.toml", scratch / "out"
    shape = f"box = {[mesh.cells] * mesh.dimension}\nlayers = {layers}"
    if mesh.unstructured:
        shape = f'file = "{gmsh_box(scratch, *mesh[:2]).name}"\nrefine = {mesh.refine}'
    case.write_text(
        f"[mesh]\n{shape}\ndegree = {mesh.degree}\n[problem]\nexponent = {exponent}\nsource = 1\n"
        f"[output]\nsolution = {json.dumps(writes)}\n"
    )
    whole, _ = launch(ranks, sys.executable, "-m", "fracpar", "run", case, "-o", out, "--overwrite")
    summary = json.loads((out / "summary.json").read_text())
    kept = ("timings", "peak_memory", "integral", "unknowns", "solves", "iterations")
    return {"whole": whole} | {key: summary[key] for key in kept}


def run_ex33p(binary: Path, scratch: Path, ranks: int, mesh: Mesh, exponent: float) -> float:
    axes = "xyz"[: mesh.dimension]
    lines = [f"type = {'tri' if mesh.dimension == 2 else 'tet'}"]
    lines += [f"n{axis} = {mesh.cells}" for axis in axes] + [f"s{axis} = 1.0" for axis in axes]
    box = scratch / "box.mesh"
    box.write_text("MFEM INLINE mesh v1.0\n\n" + "\n".join(lines) + "\n")
    path = gmsh_box(scratch, *mesh[:2]) if mesh.unstructured else box
    flags = ["-m", path, "-r", 0, "-o", mesh.degree, "-alpha", exponent, "-no-vis", "-no-ver"]
    return launch(ranks, binary.resolve(), *flags)[0]


def run_phases(scratch: Path, ranks: int, mesh: Mesh, repeats: int) -> Any:
    words = [Path(__file__).with_name("phases.py"), *mesh[:3], repeats, int(mesh in ALL_USES)]
    words += [gmsh_box(scratch, *mesh[:2]), mesh.refine] if mesh.unstructured else []
    return json.loads(launch(ranks, sys.executable, *words)[1].splitlines()[-1])


def measure_mesh(arguments: argparse.Namespace, scratch: Path, mesh: Mesh, repeats: int) -> Any:
    """A row for each number of ranks. The machine's speed drifts, so they take turns."""
    print(f"Measuring {mesh}", file=sys.stderr, flush=True)
    runs: dict[int, list[Any]] = {ranks: [] for ranks in RANKS}
    for exponent in arguments.exponents:
        for ranks in RANKS:
            runs[ranks].append(run_fracpar(scratch, ranks, mesh, exponent) | {"exponent": exponent})
        has_peer = not mesh.refine and not (mesh.unstructured and mesh.dimension == 3)
        for ranks in RANKS if arguments.ex33p and has_peer else ():
            runs[ranks][-1]["ex33p"] = run_ex33p(arguments.ex33p, scratch, ranks, mesh, exponent)
    return [
        {"mesh": mesh, "ranks": ranks, "runs": runs[ranks]}
        | run_phases(scratch, ranks, mesh, repeats if ranks == RANKS[-1] else 0)
        for ranks in RANKS
    ]


def measure(arguments: argparse.Namespace, scratch: Path) -> dict[str, Any]:
    meshes, tenth = ([QUICK], Mesh(8)) if arguments.quick else (MESHES, TENTH)
    if arguments.quick:
        arguments.exponents, arguments.repeats = [0.1], 2
    else:  # so that no timing includes the compiler
        for mesh in WARM_UP:
            run_fracpar(scratch, 1, mesh, 0.1, writes=True)
            run_phases(scratch, 1, mesh, 0)
        run_fracpar(scratch, 1, Mesh(2, degree=4), 0.1, layers=1)
    record = arguments.folder / "speed.json"
    done = json.loads(record.read_text()) if arguments.resume and record.exists() else {}

    def part(name: str, action: Callable[..., Any], *words: Any, **options: Any) -> Any:
        if name not in done:
            done[name] = action(*words, **options)
            record.write_text(json.dumps(done, indent=1))
        return done[name]

    rows = []
    for mesh in meshes:
        repeats = arguments.repeats if mesh is meshes[-1] else 0
        rows += part(str(mesh), measure_mesh, arguments, scratch, mesh, repeats)
    serial = partial(run_fracpar, scratch, 1)
    layered = Mesh(2, degree=1 if arguments.quick else 4)
    return {
        "rows": rows,
        "tenth": [part(f"{tenth}, s = {s}", serial, tenth, s) for s in arguments.exponents],
        "writing": None if arguments.quick else part("writing", serial, mesh, 0.1, writes=True),
        "accurate": part(f"{layered} with layers", serial, layered, 0.1, layers=8),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results/speed"))
    parser.add_argument("--ex33p", type=Path, help="MFEM's binary, built with MPI and LAPACK")
    parser.add_argument("--quick", action="store_true", help="tiny meshes, to check that it runs")
    parser.add_argument("--resume", action="store_true", help="keep what speed.json holds")
    parser.add_argument("--repeats", type=int, default=20, help="solves in the memory check")
    parser.add_argument(
        "--exponents", type=float, nargs="+", default=[0.1], help="for the whole processes"
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        results = measure(arguments, Path(scratch))
    (arguments.folder / "speed.md").write_text(tables(results), encoding="utf-8")
    plot(results, arguments.folder / "speed.png")
    print(tables(results))


if __name__ == "__main__":
    main()
