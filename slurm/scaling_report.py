"""Turn the summaries of a scaling study into table.md and plot.png."""

import argparse
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# Output is left out: it measures the file system.
PHASES = ("mesh", "assembly", "adapt", "solve")


class UnusableRun(Exception):
    """A folder that cannot be part of the study."""


@dataclass(frozen=True)
class Run:
    folder: Path
    ranks: int
    unknowns: int
    iterations_per_solve: float
    seconds: dict[str, float]  # of each phase, and their "total"
    problem: dict[str, Any]


def read_run(folder: Path) -> Run:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        if summary["status"] != "finished":
            raise UnusableRun(f"{path} has the status {summary['status']!r}. Run it again.")
        seconds = {phase: float(summary["timings"][phase]) for phase in PHASES}
        return Run(
            folder,
            summary["ranks"],
            summary["unknowns"],
            summary["iterations"] / max(summary["solves"], 1),
            seconds | {"total": sum(seconds.values())},
            summary["fingerprint"],
        )
    except OSError as error:
        raise UnusableRun(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise UnusableRun(f"{path} is not a summary of fracpar's.") from None


def read_study(study: str, folders: list[Path]) -> list[Run]:
    runs = sorted(map(read_run, folders), key=lambda run: run.ranks)
    may_differ = {"mesh.box", "mesh.file"} if study == "weak" else set()
    first = runs[0]
    for run in runs[1:]:
        keys = sorted({*first.problem, *run.problem} - may_differ)
        if changed := [key for key in keys if first.problem.get(key) != run.problem.get(key)]:
            raise UnusableRun(f"{first.folder} and {run.folder} differ in {', '.join(changed)}.")
    return runs


def efficiency(run: Run, first: Run, phase: str) -> float:
    """Unknowns per rank and second, over those of the first run: 1 is ideal in both studies."""
    cost, first_cost = (r.seconds[phase] * r.ranks / r.unknowns for r in (run, first))
    return first_cost / cost


def phases_used(runs: list[Run]) -> list[str]:
    return [name for name in (*PHASES, "total") if all(run.seconds[name] > 0 for run in runs)]


def table(study: str, runs: list[Run]) -> str:
    first, phases = runs[0], phases_used(runs)
    rows = []
    for run in runs:
        row = {
            "ranks": str(run.ranks),
            "unknowns": f"{run.unknowns:,}",
            "per rank": f"{run.unknowns // run.ranks:,}",
            "iterations/solve": f"{run.iterations_per_solve:.1f}",
        }
        row |= {f"{phase} (s)": f"{run.seconds[phase]:.2f}" for phase in phases}
        if study == "strong":
            row["speed-up"] = f"{first.seconds['total'] / run.seconds['total']:.2f}"
        row["efficiency"] = f"{efficiency(run, first, 'total'):.0%}"
        row["of solve"] = f"{efficiency(run, first, 'solve'):.0%}"
        rows.append(row)
    widths = {name: max(len(name), *(len(row[name]) for row in rows)) for name in rows[0]}
    header = {name: name for name in widths}
    rule = {name: "-" * (width - 1) + ":" for name, width in widths.items()}
    return "".join(
        "| " + " | ".join(row[name].rjust(width) for name, width in widths.items()) + " |\n"
        for row in (header, rule, *rows)
    )


def plot(study: str, runs: list[Run], path: Path) -> None:
    from matplotlib.figure import Figure

    first, ranks = runs[0], [run.ranks for run in runs]
    figure = Figure(figsize=(10, 4), layout="constrained")
    times, efficiencies = figure.subplots(1, 2)
    for index, phase in enumerate(phases_used(runs)):
        style = {"label": phase, "marker": "o", "color": "k" if phase == "total" else f"C{index}"}
        times.plot(ranks, [run.seconds[phase] for run in runs], **style)
        if phase in ("solve", "total"):
            efficiencies.plot(ranks, [100 * efficiency(run, first, phase) for run in runs], **style)
    ideal = {"label": "ideal", "color": "grey", "linestyle": "--"}
    times.plot(ranks, [r.seconds["total"] * efficiency(r, first, "total") for r in runs], **ideal)
    efficiencies.axhline(100, **ideal)
    times.set(yscale="log", ylabel="seconds")
    efficiencies.set(ylabel="efficiency (%)", ylim=(0, 1.05 * efficiencies.get_ylim()[1]))
    for axes in (times, efficiencies):
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, labels=[str(count) for count in ranks])
        axes.set_xticks([], minor=True)
        axes.set_xlabel("ranks")
        axes.grid(alpha=0.3)
    figure.legend(*times.get_legend_handles_labels(), loc="outside right center")
    size = f"{first.unknowns:,} unknowns"
    if study == "weak":
        size = f"about {first.unknowns // first.ranks:,} unknowns per rank"
    figure.suptitle(f"{study.capitalize()} scaling, {size}")
    figure.savefig(path, dpi=130)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("strong", "weak"))
    parser.add_argument("folders", nargs="+", type=Path, metavar="RUN", help="a run's folder")
    parser.add_argument("-o", "--output", type=Path, default=Path(), metavar="DIR")
    options = parser.parse_args()
    try:
        runs = read_study(options.study, options.folders)
    except UnusableRun as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 2
    text = table(options.study, runs)
    print(text, end="")
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "table.md").write_text(text)
    try:
        plot(options.study, runs, options.output / "plot.png")
    except ImportError:
        print(f"{parser.prog}: no plot, since matplotlib is not installed.", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
