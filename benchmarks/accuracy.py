"""The true error of ∫u for f = 1 against the whole process's time, on 2 ranks.

    .venv/bin/python benchmarks/accuracy.py [FOLDER] [--ex33p PATH] [--quick] [--resume]

writes accuracy.json, accuracy.md and accuracy.png. The part "targets" runs four shapes from a
coarse file, with only a tolerance. The parts "curve" and "ex33p" make the figure, on the disc.
Run it on an idle machine.
"""

import argparse
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import gmsh
from accuracy_report import CURVE_EXPONENT, TARGETS, plot, tables
from claims import case, reference
from claims.profiles import ONE, Term
from claims.shapes import reference as shape_reference
from claims.shapes.case import FIXED, Placement, Shape
from claims.shapes.files import session, write_mesh, write_shape
from glvis import integrals, viewer
from speed import EXPONENTS, timed

RANKS = 2
PARTS = ("targets", "curve", "ex33p")
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
ORDERS = (1, 2, 3, 4, 6, 8)
GEOMETRY_ORDER = 4  # of ex33p's disc, whose area is then right to 1e-5
CACHE = Path(os.environ.get("FIREDRAKE_CACHE_DIR", Path(sys.prefix, ".cache")))
KERNELS = Path(os.environ.get("PYOP2_CACHE_DIR", CACHE / "pyop2"))


@cache
def exact_integral(domain: str, exponent: float) -> float:
    equation, goal = case.Power(exponent), case.Integral((ONE,) * 3)
    if domain != "cube":
        return shape_reference.reference(Shape(domain), equation, goal).value
    model = case.Model("separable", (FIXED,) * 3, (Term(1, (ONE,) * 3),))
    return reference.reference(case.Case(0, model, equation, goal, 1, case.Grid((1,)))).value


@cache
def domain_file(scratch: Path, domain: str) -> Path:
    path = scratch / (domain + TARGETS[domain].suffix)
    if domain != "cube":
        write_shape(Shape(domain), Placement(path.suffix), path)
        return path
    with session():
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        write_mesh(path, 1)
    return path


@cache
def curved_disc(scratch: Path) -> Path:
    path = scratch / "curved.msh"
    with session():
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        write_mesh(path, 1, GEOMETRY_ORDER)
    return path


def run_fracpar(scratch: Path, limit: int, domain: str, exponent: float, tolerance: float) -> Any:
    """A run is repeated unless Firedrake's cache shows that it has compiled nothing."""
    path, out = scratch / "case.toml", scratch / "out"
    path.write_text(
        f'[mesh]\nfile = "{domain_file(scratch, domain).name}"\ndegree = "auto"\n'
        f"[problem]\nexponent = {exponent}\nsource = 1\n[adapt]\ntolerance = {tolerance}\n"
    )
    command = (sys.executable, "-m", "fracpar", "run", path, "-o", out)
    for _ in range(2):
        shutil.rmtree(out, ignore_errors=True)
        kernels = set(KERNELS.rglob("*.so"))
        seconds, done = timed(RANKS, *command, limit=limit)
        if done.returncode or (kernels and kernels >= set(KERNELS.rglob("*.so"))):
            break
    row = {"domain": domain, "exponent": exponent, "tolerance": tolerance, "seconds": seconds}
    if done.returncode:
        print(done.stdout[-2000:], done.stderr[-2000:], file=sys.stderr)
        row["failure"] = "timed out" if seconds >= limit else f"exit {done.returncode}"
    record = out / "summary.json"
    summary = json.loads(record.read_text()) if record.exists() else {}
    if "goal" not in summary or summary["integral"] is None:
        return row
    exact, goal = exact_integral(domain, exponent), summary["goal"]
    kept = {key: summary.get(key) for key in ("unknowns", "adaptation", "timings", "warnings")}
    error = max(abs(value - exact) for value in (goal["value"], summary["integral"]))
    return row | kept | {"estimate": goal["error_estimate"], "error": error}


def run_ex33p(binary: Path, scratch: Path, limit: int, order: int, refinements: int) -> Any:
    """It prints no result, so a second, untimed run sends the solution to a viewer."""
    command = [binary.resolve(), "-m", curved_disc(scratch), "-o", order, "-r", refinements]
    command += ["-alpha", CURVE_EXPONENT, "-no-ver"]
    seconds, done = timed(RANKS, *command, "-no-vis", limit=limit)
    row = {"order": order, "refinements": refinements, "seconds": seconds}
    if "without LAPACK" in done.stdout:
        sys.exit("This ex33p was built without LAPACK, so it solves for another exponent.")
    if not done.returncode:
        with viewer() as messages:
            _, done = timed(RANKS, *command, "-vis", limit=limit)
    if done.returncode:
        print(done.stdout[-2000:], done.stderr[-2000:], file=sys.stderr)
        return row | {"failure": f"exit {done.returncode}"}
    parts = [integrals(each) for each in messages if "Solution of fractional PDE" in each[-200:]]
    integral, area = sum(parts)
    assert len(parts) == RANKS and abs(area - Shape("disc").volume) < 1e-4, (len(parts), area)
    unknowns = int(re.search(r"degrees of freedom: (\d+)", done.stdout)[1])
    error = abs(integral - exact_integral("disc", CURVE_EXPONENT))
    return row | {"unknowns": unknowns, "integral": integral, "error": error}


def measure(arguments: argparse.Namespace, scratch: Path) -> dict[str, dict[str, Any]]:
    """Rows by part and name. With --resume, failures are tried again and other parts are kept."""
    record = arguments.folder / "accuracy.json"
    is_resumed = arguments.resume and record.exists()
    done = json.loads(record.read_text()) if is_resumed else {name: {} for name in PARTS}

    def row(part: str, action: Callable[..., Any], *words: Any) -> Any:
        name, rows = " ".join(map(str, words)), done[part]
        if name not in rows or "failure" in rows[name]:
            rows[name] = action(*words)
            record.write_text(json.dumps(done, indent=1))
            shown = {key: rows[name].get(key) for key in ("seconds", "error", "unknowns")}
            print(part, name, shown, file=sys.stderr, flush=True)
        return rows[name]

    ours = partial(run_fracpar, scratch, arguments.limit)
    theirs = partial(run_ex33p, arguments.ex33p, scratch, arguments.limit)
    for tolerance in arguments.tolerances if "curve" in arguments.parts else ():
        row("curve", ours, "disc", CURVE_EXPONENT, tolerance)
    for order in arguments.orders if "ex33p" in arguments.parts and arguments.ex33p else ():
        for refinements in range(2 if arguments.quick else 10):
            last = row("ex33p", theirs, order, refinements)
            if "failure" in last or 4 * last["seconds"] > arguments.cap:
                break
    for domain in arguments.domains if "targets" in arguments.parts else ():
        tolerance = TOLERANCES[0] if arguments.quick else TARGETS[domain].tolerance
        for exponent in arguments.exponents:
            row("targets", ours, domain, exponent, tolerance)
    return done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results/accuracy"))
    parser.add_argument("--ex33p", type=Path, help="MFEM's binary, built with MPI and LAPACK")
    parser.add_argument("--quick", action="store_true", help="loose runs, to check that it runs")
    parser.add_argument("--resume", action="store_true", help="keep what accuracy.json holds")
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS, help="none: report")
    parser.add_argument("--domains", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--exponents", type=float, nargs="+", default=EXPONENTS, help="of targets")
    parser.add_argument("--tolerances", type=float, nargs="+", default=TOLERANCES, help="of curve")
    parser.add_argument("--orders", type=int, nargs="+", default=ORDERS, help="of ex33p")
    parser.add_argument("--cap", type=float, default=10, help="seconds that ex33p refines up to")
    parser.add_argument("--limit", type=int, default=600, help="seconds after which a run is ended")
    arguments = parser.parse_args()
    if arguments.quick:
        arguments.domains, arguments.exponents = ["triangle"], [CURVE_EXPONENT]
        arguments.tolerances, arguments.orders = TOLERANCES[:1], [1, 4]
    arguments.folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        results = measure(arguments, Path(scratch))
    (arguments.folder / "accuracy.md").write_text(tables(results), encoding="utf-8")
    plot(results, arguments.folder / "accuracy.png")
    print(tables(results))


if __name__ == "__main__":
    main()
