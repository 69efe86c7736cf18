"""Run seeded adaptive problems against exact values, on one process.

It fails if a run claims a tolerance that it missed, or raises anything but ToleranceError.
"""

import argparse
import json
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from claims import generator
from claims.outcome import Outcome
from claims.shapes import generator as shape_generator
from claims.summary import failures, summary


def seeds(text: str) -> list[int]:
    chosen: list[int] = []
    for item in text.split(","):
        start, _, stop = item.partition(":")
        chosen += range(int(start), int(stop or int(start) + 1))
    return chosen


def part(text: str) -> slice:
    index, count = map(int, text.split("/"))
    if not 1 <= index <= count:
        raise ValueError(text)
    return slice(index - 1, None, count)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python benchmarks/claims", description=__doc__)
    parser.add_argument("--shapes", action="store_true", help="curved shapes from CAD, not boxes")
    parser.add_argument(
        "--seeds", type=seeds, help="such as 3,17,40:50; by default 0:500, or 0:60 for shapes"
    )
    parser.add_argument("--isotropic", action="store_true", help="cut no layers")
    parser.add_argument("--dimension", type=int, choices=(1, 2, 3), help="only the cases in it")
    parser.add_argument("--part", type=part, default="1/1", help="I/N: every Nth, from the Ith")
    parser.add_argument("--out", type=Path, help="append a line of JSON for each case")
    parser.add_argument("--resume", action="store_true", help="keep the cases that --out holds")
    parser.add_argument("--list", action="store_true", help="print the cases, and run none")
    parser.add_argument(
        "--summarise",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="summarise files from --out, by the last line for each case, and run nothing",
    )
    arguments = parser.parse_args()
    if arguments.resume and arguments.out is None:
        parser.error("--resume needs --out")
    return arguments


def _cases(arguments: argparse.Namespace) -> list[Any]:
    generate, count = (
        (shape_generator.generate, 60) if arguments.shapes else (generator.generate, 500)
    )
    return [
        case
        for case in map(generate, (arguments.seeds or range(count))[arguments.part])
        if arguments.dimension in (None, (case.shape if arguments.shapes else case.model).dimension)
    ]


def _run(arguments: argparse.Namespace) -> list[Outcome]:
    del sys.argv[1:]  # PETSc would take our flags for its own
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if arguments.shapes:  # importing Firedrake takes seconds
        from claims.shapes.trial import run
    else:
        from claims.trial import run

    out, outcomes = arguments.out, []
    done = {each.case: each for each in _read([out])} if arguments.resume and out.exists() else {}
    for case in _cases(arguments):
        outcomes.append(done.get(str(case)) or run(case, not arguments.isotropic))
        print(outcomes[-1], flush=True)
        if out is not None and str(case) not in done:
            with out.open("a") as file:
                print(json.dumps(asdict(outcomes[-1])), file=file)
    return outcomes


def _read(paths: list[Path]) -> list[Outcome]:
    records = [json.loads(line) for path in paths for line in path.read_text().splitlines()]
    return list({record["case"]: Outcome(**record) for record in records}.values())


def main() -> int:
    arguments = _arguments()
    if arguments.list:
        print(*_cases(arguments), sep="\n")
        return 0
    outcomes = _read(arguments.summarise) if arguments.summarise else _run(arguments)
    print(summary(outcomes))
    return 1 if failures(outcomes) else 0
