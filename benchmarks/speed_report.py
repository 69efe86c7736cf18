"""The measurements of speed.py as tables and a plot. Times are means over the exponents."""

import math
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
from matplotlib.figure import Figure

EXACT_INTEGRAL = 0.67806144198  # of u for f = 1 and s = 0.1 on the square, from demos/exact.py


def _name(row: Any) -> str:
    cells, dimension, degree, unstructured, refine = row["mesh"]
    if unstructured:
        name = f"P{degree} Gmsh {dimension}D {row['runs'][0]['unknowns'] / 1000:.0f}k"
        return f"{name}, refine {refine}" if refine else name
    return f"P{degree} {cells}{'²' if dimension == 2 else '³'}"


def _mean(runs: Any, key: str) -> float:
    return mean((run | run["timings"]).get(key, math.nan) for run in runs)


def table(header: str, rows: list[list[Any]]) -> str:
    def cell(value: Any) -> str:
        return value if isinstance(value, str) else "-" if math.isnan(value) else f"{value:.3g}"

    lines = [f"| {' | '.join(map(cell, row))} |" for row in rows]
    return "\n".join([f"| {header} |", "|" + "---|" * len(rows[0]), *lines, ""])


def _whole_processes(rows: Any) -> str:
    body = []
    for row in rows:
        mesh, assembly, solve, whole, peer, memory = (
            _mean(row["runs"], key)
            for key in ("mesh", "assembly", "solve", "whole", "ex33p", "peak_memory")
        )
        times = [mesh, assembly, solve, whole, memory / 1e9, solve / mean(row["units"])]
        body.append([_name(row), row["ranks"], *times, peer, peer / solve, peer / whole])
    header = "mesh | ranks | mesh set-up | assembly | solve | whole | peak GB | solve in units"
    return table(f"{header} | ex33p | ex33p / solve | ex33p / whole", body)


def _in_units(rows: Any) -> str:
    body = []
    for row in rows:
        unit = mean(row["units"])
        costs = [f"{seconds / unit:.2f}" for seconds in (*row["solves"], mean(row["solves"]))]
        body.append([_name(row), row["ranks"], unit, *costs, f"{max(row['errors']):.0e}"])
    return table("mesh | ranks | unit, seconds | s = 0.01 | s = 0.1 | s = 0.5 | mean | error", body)


def _other_uses(rows: Any) -> str:
    body = []
    for row in (row for row in rows if "ten" in row):
        units = [row[key] / mean(row["units"]) for key in ("further", "ten", "paper")]
        body.append([_name(row), row["ranks"], *units, row["sample"], row["set-ups repeated"]])
    header = "mesh | ranks | further source | ten exponents | 100 steps | further sample"
    return table(f"{header} | set-ups repeated", body)


def _speed_ups(rows: Any) -> str:
    def times(row: Any) -> Any:
        command = [_mean(row["runs"], key) for key in ("solve", "whole", "ex33p")]
        return np.array([*command, mean(row["solves"]), mean(row["units"]), row["product"]])

    pairs = zip(rows[::2], rows[1::2], strict=True)
    header = "mesh | solve | whole | ex33p | library's solve | unit | one sparse product"
    return table(header, [[_name(one), *(times(one) / times(two))] for one, two in pairs])


def _ratios(results: Any) -> str:
    rows, tenth, accurate = results["rows"], results["tenth"], results["accurate"]
    largest, writing = rows[-2]["runs"], results["writing"]

    growth = [
        _mean(largest, key) / _mean(tenth, key)
        for key in ("unknowns", "solve", "whole", "peak_memory")
    ]
    resident = rows[-1]["resident"] or [math.nan]
    body = [
        [
            f"{growth[0]:.1f} times the unknowns",
            "solve {:.1f}, whole {:.1f}, memory {:.1f} times".format(*growth[1:]),
        ],
        [
            f"memory over {len(resident)} solves, {_name(rows[-1])}, 2 ranks",
            f"{resident[0] / 1e9:.3f} GB at first, {resident[-1] / 1e9:.3f} GB at last",
        ],
        [
            "∫u for s = 0.1 with layers, whole process",
            f"{accurate['whole']:.1f} s, {accurate['unknowns']} unknowns, error "
            f"{abs(accurate['integral'] - EXACT_INTEGRAL):.1e}",
        ],
    ]
    if writing is not None:
        cost = f"{writing['whole']:.1f} s, {writing['peak_memory'] / 1e9:.2f} GB"
        body.append([f"{_name(rows[-1])} on 1 rank, writing the field", cost])
    return table("measure | result", body)


def tables(results: Any) -> str:
    rows = results["rows"]
    return "\n".join(
        [
            "### The command, in seconds\n",
            _whole_processes(rows),
            "### The library, in Poisson solves\n",
            _in_units(rows),
            _other_uses(rows),
            "### Time on 1 rank over time on 2\n",
            _speed_ups(rows),
            "### Ratios\n",
            _ratios(results),
        ]
    )


def plot(results: Any, path: Path) -> None:
    rows, figure = results["rows"], Figure((8, 7), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(results["rows"]))
    left = np.zeros(len(rows))
    for phase, label in [("solve", "solve"), ("assembly", "assembly"), ("mesh", "mesh set-up")]:
        widths = np.array([_mean(row["runs"], phase) for row in rows])
        axes.barh(places - 0.2, widths, 0.36, left=left, label=f"fracpar: {label}")
        left += widths
    rest = np.array([_mean(row["runs"], "whole") for row in rows]) - left
    axes.barh(places - 0.2, rest, 0.36, left=left, label="fracpar: start and exit")
    axes.barh(
        places + 0.2,
        [_mean(row["runs"], "ex33p") for row in rows],
        0.36,
        color="0.6",
        label="ex33p",
    )
    axes.set_yticks(
        places, [f"{_name(row)}, {row['ranks']} rank{'s' * (row['ranks'] > 1)}" for row in rows]
    )
    axes.invert_yaxis()
    axes.set_xlabel("seconds, whole process")
    axes.legend()
    figure.savefig(path, dpi=100)
