"""The measurements of accuracy.py as tables and a plot."""

from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from speed_report import table

CURVE_EXPONENT = 0.1


class Target(NamedTuple):
    name: str
    suffix: str
    tolerance: float
    unknowns: int
    seconds: int


TARGETS = {
    "disc": Target("Disc, from CAD", ".step", 1e-7, 10_000, 30),
    "triangle": Target("Equilateral triangle", ".msh", 1e-6, 30_000, 45),
    "ball": Target("Ball, from CAD", ".step", 1e-4, 100_000, 180),
    "cube": Target("Gmsh cube", ".msh", 1e-4, 200_000, 300),
}


def _small(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{value:.{digits}e}".replace("e-0", "e-")


def _unknowns(row: Any) -> str:
    return f"{row['unknowns']:,}" if "unknowns" in row else "-"


def _errors(row: Any) -> list[str]:
    return [_small(row.get("estimate")), _small(row.get("error"))]


def _verdict(row: Any, target: Target | None = None) -> str:
    if "failure" in row:
        return row["failure"]
    if not row["error"] <= row["tolerance"]:
        return "FALSE CLAIM"
    over = [key for key in ("unknowns", "seconds") if target and row[key] > getattr(target, key)]
    return f"over in {' and '.join(over)}" if over else "met"


def _targets(rows: list[Any]) -> str:
    body = []
    for row in sorted(rows, key=lambda row: (list(TARGETS).index(row["domain"]), row["exponent"])):
        target = TARGETS[row["domain"]]
        costs = [_unknowns(row), f"{target.unknowns:,}", row["seconds"], target.seconds]
        start = [target.name, row["exponent"], _small(row["tolerance"], 0)]
        body.append([*start, *_errors(row), *costs, _verdict(row, target)])
    header = "Domain | s | Tolerance | Estimate | True error | Unknowns | Target | Seconds | Target"
    return table(f"{header} | Result", body)


def _by_tolerance(rows: Any) -> list[Any]:
    return sorted(rows, key=lambda row: -row["tolerance"])


def _curve(rows: list[Any]) -> str:
    body = [
        [_small(row["tolerance"], 0), *_errors(row), _unknowns(row), row["seconds"], _verdict(row)]
        for row in _by_tolerance(rows)
    ]
    return table("Tolerance | Estimate | True error | Unknowns | Seconds | Result", body)


def envelope(rows: Any) -> list[Any]:
    """The runs that no faster run beats."""
    best: list[Any] = []
    for row in sorted((row for row in rows if "error" in row), key=lambda row: row["seconds"]):
        if not best or row["error"] < best[-1]["error"]:
            best.append(row)
    return best


def _peer(rows: list[Any]) -> str:
    body = [
        [row["order"], row["refinements"], _small(row["error"], 2), _unknowns(row), row["seconds"]]
        for row in envelope(rows)
    ]
    return table("Degree | Refinements | True error | Unknowns | Seconds", body) if body else ""


def tables(results: Any) -> str:
    sections = [
        ("targets", "The targets", _targets),
        ("curve", f"fracpar on the disc, s = {CURVE_EXPONENT}", _curve),
        ("ex33p", "ex33p on the disc: the runs that no faster one beats", _peer),
    ]
    return "\n".join(
        f"### {title}\n\n{write(list(results[part].values()))}"
        for part, title, write in sections
        if results[part]
    )


def _points(rows: Any) -> tuple[list[float], list[float]]:
    return [row["seconds"] for row in rows], [row["error"] for row in rows]


def _mark(axes: Axes, row: Any, text: str, offset: tuple[int, int], colour: str) -> None:
    style = {"textcoords": "offset points", "fontsize": 8, "color": colour, "va": "center"}
    axes.annotate(text, (row["seconds"], row["error"]), offset, **style)


def plot(results: Any, path: Path) -> None:
    ours = _by_tolerance(row for row in results["curve"].values() if "failure" not in row)
    theirs = [row for row in results["ex33p"].values() if "failure" not in row]
    if not ours and not theirs:
        return
    figure = Figure((7, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(*_points(ours), "o-", color="C0", label="fracpar, given only the marked tolerance")
    for row, following in zip(ours, [*ours[1:], None], strict=False):
        if following is None or following["error"] < row["error"] / 2:  # else they would overlap
            _mark(axes, row, _small(row["tolerance"], 0), (7, 3), "C0")
    if theirs:
        best = envelope(theirs)
        axes.loglog(
            *_points(best), "s-", color="C1", ms=4, label="MFEM's ex33p at its best degree p"
        )
        axes.loglog(*_points(theirs), ".", color="0.7", zorder=1, label="ex33p, other runs")
        marked = None
        for row in best:
            if marked is None or max(marked[0] / row["error"], row["seconds"] / marked[1]) > 2.5:
                _mark(axes, row, f"p = {row['order']}", (-24, -9), "C1")
                marked = row["error"], row["seconds"]
    axes.margins(x=0.12, y=0.08)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    axes.set_xlabel("seconds, whole process on 2 ranks")
    axes.set_ylabel("true error of ∫u")
    axes.set_title(f"(−Δ)ˢu = 1 on the unit disc, s = {CURVE_EXPONENT}")
    axes.grid(color="0.92")
    axes.legend(loc="lower left")
    figure.savefig(path, dpi=120)
