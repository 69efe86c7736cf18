"""What a run prints at its end: the value, each part of its error, the time and the files."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from fracpar.validation.suffixes import CAD_SUFFIXES

if TYPE_CHECKING:
    from fracpar.output.summary import Summary


def closing_lines(summary: Summary, folder: Path, seconds: float) -> list[str]:
    rows = []
    if "goal" in summary:
        goal, name = summary["goal"], summary["case"]["adapt"]["goal"]
        values = ", ".join(f"{value:.9g}" for value in goal.get("values", [goal["value"]]))
        rows.append(("goal", f"{name} = {values} +- {goal['error_estimate']:.1e}"))
    if shape := summary.get("geometry_error"):
        is_cad = str(summary["case"]["mesh"].get("file")).lower().endswith(CAD_SUFFIXES)
        where = "a part of that" if is_cad else "beside that, if the true shape is smooth"
        rows.append(("", f"geometry error {shape:.1e}, {where}"))
    if "posterior" in summary:
        rows += _posterior_rows(summary)
    elif summary["integral"] is not None:
        rows += [*_field_rows(summary), *_error_rows(summary)]
    rows.append(("work", f"{summary['solves']} solves, {summary['iterations']} iterations"))
    phases = ", ".join(f"{name} {spent:.1f}" for name, spent in summary["timings"].items())
    rows.append(("time", f"{seconds:.1f} s: {phases}"))
    names: tuple[str, ...] = ("summary.json", "solution.h5", "vtk/u.pvd", "checkpoint.h5")
    if "posterior" in summary:
        names += ("predictions.csv", "observations_used.csv", "vtk/mean.pvd", "vtk/std.pvd")
    rows.append(("files", f"{folder}: {', '.join(n for n in names if (folder / n).exists())}"))
    ranks = f"{summary['ranks']} rank{'s' * (summary['ranks'] > 1)}"
    size = "" if summary["unknowns"] is None else f": {summary['unknowns']} unknowns"
    heading = f"{summary['status'].capitalize()}{size} on {ranks}"
    return [heading, *(f"  {name:<7}{text}" for name, text in rows)]


def _posterior_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    posterior, counts = summary["posterior"], summary["observations"]
    yield "data", f"{counts['used']} rows used, {counts['skipped']} skipped"
    for name, value in summary["fit"].items():
        if name in summary["fit_errors"]:
            error = summary["fit_errors"][name]
            doubt = f"+- {100 * error:.2g} %" if error < 0.995 else "+- 100 % or more"
            yield "fitted", f"{name} {value:.6g} {doubt}"
    mean, likelihood = summary["fit"]["mean"], summary["fit"]["log_likelihood"]
    yield "field", f"mean {mean:.6g}, log likelihood {likelihood:.2f}"
    for probe in posterior["probes"][:6]:
        yield "probe", f"mean {probe['mean']:.6g}, std {probe['std']:.3g}"
    of_mean, of_std = posterior["mean_error"], 100 * posterior["std_error"]
    yield "errors", f"about {of_mean:.2g} deviations in the mean, {of_std:.2g} % in the deviation"


def _field_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    fields = summary.get("fields") or [
        {
            "integral": summary["integral"],
            "l2_norm": summary["l2_norm"],
            "probes": summary["probes"],
        }
    ]
    for field in fields if len(fields) <= 10 else [fields[0], fields[-1]]:
        label = "".join(f"{key} {field[key]:g}: " for key in takewhile("integral".__ne__, field))
        text = f"{label}integral {field['integral']:.9g}, L2 norm {field['l2_norm']:.9g}"
        if field["probes"]:
            text += ", probes " + " ".join(f"{value:.9g}" for value in field["probes"][:6])
        yield "u", text


def _error_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    errors = {
        "method": summary["method_error"],
        "linear solves": summary["solver_error"],
        "quadrature": summary["source_error"],
        "rounding": summary["rounding_error"],
    }
    if "time_error" in summary:
        errors["time steps"] = summary["time_error"]
    if "variance_error" in summary:
        errors["variance"] = summary["variance_error"]
    yield "errors", "relative: " + ", ".join(f"{name} {size:.1e}" for name, size in errors.items())
    if "goal" in summary and summary["case"]["adapt"]["goal"] not in ("integral", "l2"):
        yield "", "the mesh suits the goal alone: elsewhere u, and so its integral, may be far off"
    if unknown := [f"the {name}'s" for name in summary["not_covered"]]:
        yield "", f"not estimated: {' and '.join(unknown)}"
