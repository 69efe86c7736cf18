"""What the number of samples or snapshots does to a run's memory, time and checkpoints.

python benchmarks/many_fields.py [KIND...] [--cells 256] [--counts 20 1000] [--ranks 1 2] [--vtk]

Each run is `fracpar run` on the unit square with degree 1, and then `fracpar plot`. Memory is the
peak, summed over the ranks. The checkpoint is the run's largest. The last columns are for each
field more than the row before has. Their output time, by the clock, includes the summary's numbers.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

DIFFUSION = 'equation = "fractional-diffusion"\nexponent = 0.5\ninitial = "x"\nend_time = 1\n'
KINDS = {
    "samples": 'equation = "matern"\nsmoothness = 1\nrange = 0.2\nsamples = {count}\n',
    "exact": DIFFUSION + "source = 1\nsnapshots = {times}\n",
    "steps": DIFFUSION + 'source = "t"\ntime_steps = 20\nsnapshots = {times}\n',
    "tolerance": DIFFUSION + 'source = "t"\ntime_tolerance = 1e-2\nsnapshots = {times}\n',
}
HEADS = (
    "kind | ranks | fields | run MB | plot MB | checkpoint kB | output s | solves | "
    "run kB/field | plot kB/field | output ms/field"
)
# Notes the size of each checkpoint, as a finished run removes them, and the peak of memory.
PROGRAM = """
import os, resource, sys
from fracpar.cli.main import main

def note(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("checkpoint.h5"):
        print("checkpoint", os.path.getsize(arguments[0]), flush=True)

sys.addaudithook(note)
code = main()
print("peak", 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, flush=True)
sys.exit(code)
"""


class Figures(NamedTuple):
    fields: int
    run_bytes: int
    plot_bytes: int
    checkpoint_bytes: int
    output_seconds: float
    solves: int


def noted(word: str, ranks: int, *words: object) -> list[int]:
    """Run the command, and give the numbers that it printed after this word."""
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-c", PROGRAM, *map(str, words)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [int(each) for each in re.findall(rf"{word} (\d+)", printed)]


def measure(kind: str, count: int, ranks: int, options: argparse.Namespace) -> Figures:
    problem = KINDS[kind].format(count=count, times=[(k + 1) / count for k in range(count)])
    every = max(count // 2, 1) if kind == "samples" else 20
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        case, output = Path(name) / "case.toml", Path(name) / "out"
        case.write_text(
            f"[mesh]\nbox = [{options.cells}, {options.cells}]\ndegree = 1\n[problem]\n{problem}"
            f"[checkpoint]\nevery = {every}\n[output]\nvtk = {json.dumps(options.vtk)}\n"
        )
        largest = max(noted("checkpoint", ranks, "run", case, "-o", output), default=0)
        (plot,) = noted("peak", 1, "plot", output)
        summary = json.loads((output / "summary.json").read_text())
    seconds = summary["timings"]["output"]
    return Figures(count, summary["peak_memory"], plot, largest, seconds, summary["solves"])


def columns(now: Figures, before: Figures | None) -> list[object]:
    sizes = now.run_bytes / 1e6, now.plot_bytes / 1e6, now.checkpoint_bytes / 1e3
    totals = [now.fields, *map(round, sizes), f"{now.output_seconds:.2f}", now.solves]
    if before is None:
        return [*totals, "", "", ""]
    more = Figures(*(a - b for a, b in zip(now, before, strict=True)))
    growth = more.run_bytes / 1e3, more.plot_bytes / 1e3, more.output_seconds * 1e3
    return [*totals, *(f"{each / more.fields:.1f}" for each in growth)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--cells", type=int, default=256, help="along a side")
    parser.add_argument("--counts", type=int, nargs="+", default=[20, 1000])
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--vtk", action="store_true", help="write VTK files too")
    parser.add_argument("--folder", help="for the runs' files; by default the temporary one")
    options = parser.parse_args()
    print(f"| {HEADS} |\n{'|---' * len(HEADS.split('|'))}|")
    for kind in options.kinds or KINDS:
        for ranks in options.ranks:
            before = None
            for count in sorted(set(options.counts)):
                now = measure(kind, count, ranks, options)
                row, before = [kind, ranks, *columns(now, before)], now
                print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
