"""fracpar beside a Poisson solve, the paper's 100 steps and MFEM's ex33p, on 1 and 2 ranks.

    .venv/bin/python benchmarks/speed.py [FOLDER] [--ex33p PATH] [--quick]

writes speed.json, speed.md and speed.png. Run it on an idle machine; it takes under an hour.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from speed_report import plot, tables

EXPONENTS = (0.01, 0.1, 0.5)
# Cells per direction, dimension and degree. The last has ten times the unknowns of TENTH.
MESHES = [(512, 2, 1), (256, 2, 2), (64, 3, 1), (1024, 2, 1)]
TENTH = (324, 2, 1)
WARM_UP = [(8, 2, 1), (8, 2, 2), (4, 3, 1)]
ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
Mesh = tuple[int, int, int]


def launch(ranks: int, *command: Any) -> tuple[float, str]:
    """The whole process's seconds, and its output."""
    started = time.perf_counter()
    done = subprocess.run(
        ["mpiexec", "--timeout", "3600", "-n", str(ranks), *map(str, command)],
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - started, done.stdout


def run_fracpar(scratch: Path, ranks: int, mesh: Mesh, exponent: float, layers: int = 0) -> Any:
    cells, dimension, degree = mesh
    case, out = scratch / "case.toml", scratch / "out"
    case.write_text(
        f"[mesh]\nbox = {[cells] * dimension}\ndegree = {degree}\nlayers = {layers}\n"
        f"[problem]\nexponent = {exponent}\nsource = 1\n[output]\nsolution = false\n"
    )
    whole, _ = launch(ranks, sys.executable, "-m", "fracpar", "run", case, "-o", out, "--overwrite")
    summary = json.loads((out / "summary.json").read_text())
    kept = ("timings", "peak_memory", "integral", "unknowns", "solves", "iterations")
    return {"whole": whole} | {key: summary[key] for key in kept}


def run_ex33p(binary: Path, scratch: Path, ranks: int, mesh: Mesh, exponent: float) -> float:
    cells, dimension, degree = mesh
    axes = "xyz"[:dimension]
    lines = [f"type = {'tri' if dimension == 2 else 'tet'}"]
    lines += [f"n{axis} = {cells}" for axis in axes] + [f"s{axis} = 1.0" for axis in axes]
    path = scratch / "box.mesh"
    path.write_text("MFEM INLINE mesh v1.0\n\n" + "\n".join(lines) + "\n")
    flags = ["-m", path, "-r", 0, "-o", degree, "-alpha", exponent, "-no-vis", "-no-ver"]
    return launch(ranks, binary.resolve(), *flags)[0]


def run_phases(ranks: int, mesh: Mesh, repeats: int) -> Any:
    script = Path(__file__).with_name("phases.py")
    return json.loads(launch(ranks, sys.executable, script, *mesh, repeats)[1].splitlines()[-1])


def measure(arguments: argparse.Namespace, scratch: Path) -> dict[str, Any]:
    meshes, tenth = ([(26, 2, 1)], (8, 2, 1)) if arguments.quick else (MESHES, TENTH)
    exponents = (0.1,) if arguments.quick else arguments.exponents
    if not arguments.quick:  # so that no timing includes the compiler
        for mesh in WARM_UP:
            run_fracpar(scratch, 1, mesh, 0.1)
            run_phases(1, mesh, 0)
        run_fracpar(scratch, 1, (2, 2, 4), 0.1, layers=1)
    rows = []
    for mesh in meshes:
        for ranks in (1, 2):
            print(f"Measuring {mesh} on {ranks} ranks", file=sys.stderr, flush=True)
            row: dict[str, Any] = {"mesh": mesh, "ranks": ranks, "runs": []}
            for exponent in exponents:
                run = run_fracpar(scratch, ranks, mesh, exponent) | {"exponent": exponent}
                if arguments.ex33p:
                    run["ex33p"] = run_ex33p(arguments.ex33p, scratch, ranks, mesh, exponent)
                row["runs"].append(run)
            repeats = arguments.repeats if (mesh, ranks) == (meshes[-1], 2) else 0
            rows.append(row | run_phases(ranks, mesh, 2 if arguments.quick else repeats))
    return {
        "rows": rows,
        "tenth": [run_fracpar(scratch, 1, tenth, exponent) for exponent in exponents],
        "accurate": run_fracpar(scratch, 1, (2, 2, 1 if arguments.quick else 4), 0.1, layers=8),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results/speed"))
    parser.add_argument("--ex33p", type=Path, help="MFEM's binary, built with MPI and LAPACK")
    parser.add_argument("--quick", action="store_true", help="tiny meshes, to check that it runs")
    parser.add_argument("--repeats", type=int, default=100, help="solves in the memory check")
    parser.add_argument(
        "--exponents", type=float, nargs="+", default=EXPONENTS, help="for the whole processes"
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        results = measure(arguments, Path(scratch))
    (arguments.folder / "speed.json").write_text(json.dumps(results, indent=1))
    (arguments.folder / "speed.md").write_text(tables(results), encoding="utf-8")
    plot(results, arguments.folder / "speed.png")
    print(tables(results))


if __name__ == "__main__":
    main()
