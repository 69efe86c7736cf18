"""What the number of samples or snapshots does to a run's memory, time and checkpoints.

python benchmarks/many_fields.py [KIND...] [--cells 256] [--counts 10 1000] [--ranks 1 2]

Each run is `fracpar run` on the unit square with degree 1. Memory and CPU time are summed over
the ranks. The checkpoint is the run's largest.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

DIFFUSION = 'equation = "fractional-diffusion"\nexponent = 0.5\ninitial = "x"\nend_time = 1\n'
KINDS = {
    "samples": 'equation = "matern"\nsmoothness = 1\nrange = 0.2\nsamples = {count}\n',
    "exact": DIFFUSION + "source = 1\nsnapshots = {times}\n",
    "steps": DIFFUSION + 'source = "t"\ntime_steps = 20\nsnapshots = {times}\n',
    "tolerance": DIFFUSION + 'source = "t"\ntime_tolerance = 1e-2\nsnapshots = {times}\n',
}
HEADS = "kind | ranks | fields | peak MB | CPU s | output s | solves | checkpoint kB"
# Notes the size of each checkpoint, as a finished run removes them.
PROGRAM = """
import os, sys
from fracpar.cli.main import main

def note(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("checkpoint.h5"):
        print("checkpoint", os.path.getsize(arguments[0]), flush=True)

sys.addaudithook(note)
sys.exit(main())
"""


def cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def measure(kind: str, count: int, ranks: int, options: argparse.Namespace) -> list[object]:
    times = [(index + 1) / count for index in range(count)]
    problem = KINDS[kind].format(count=count, times=times)
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        case, output = Path(name) / "case.toml", Path(name) / "out"
        mesh = f"[mesh]\nbox = [{options.cells}, {options.cells}]\ndegree = 1\n"
        case.write_text(f"{mesh}[problem]\n{problem}")
        every = {"samples": count // 2, "tolerance": max(count // 2, 30)}.get(kind, 20)
        settings = [f"checkpoint.every={every}", *options.set]
        command = ["mpiexec", "-n", str(ranks), sys.executable, "-c", PROGRAM, "run", str(case)]
        command += ["-o", str(output), *(f"--set={each}" for each in settings)]
        before = cpu_seconds()
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        spent, summary = cpu_seconds() - before, json.loads((output / "summary.json").read_text())
    words = [line.split() for line in printed.splitlines() if line.startswith("checkpoint ")]
    largest = max((int(size) for _, size in words), default=0)
    figures = summary["peak_memory"] / 1e6, spent, summary["timings"]["output"]
    return [kind, ranks, count, *(f"{x:.1f}" for x in figures), summary["solves"], largest // 1000]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--cells", type=int, default=256, help="along a side")
    parser.add_argument("--counts", type=int, nargs="+", default=[10, 1000])
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE")
    parser.add_argument("--folder", help="for the runs' files; by default the temporary one")
    options = parser.parse_args()
    print(f"| {HEADS} |\n{'|---' * len(HEADS.split('|'))}|")
    for kind in options.kinds or KINDS:
        for ranks in options.ranks:
            for count in options.counts:
                row = measure(kind, count, ranks, options)
                print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
