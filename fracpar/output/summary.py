"""summary.json."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

from mpi4py.MPI import Intracomm

from fracpar.errors import InputError
from fracpar.parallel.failures import on_root
from fracpar.restart.files import write_text

FORMAT = 1
SUMMARY = "summary.json"


class Goal(TypedDict):
    value: float
    error_estimate: float
    values: NotRequired[list[float]]  # of a list of exponents


class Posterior(TypedDict):
    mean_error: float
    std_error: float
    probes: list[dict[str, float]]
    window: NotRequired[list[list[float]]]  # the corners of the points' box, within a margin


class Summary(TypedDict, total=False):
    """The manual explains each key."""

    format: int
    status: str
    message: str
    ranks: int
    groups: int
    unknowns: int | None
    vertices: int | None
    integral: float | None
    l2_norm: float | None
    probes: list[float] | None
    fields: list[dict[str, Any]]  # a label, such as "time", and then the last three keys
    goal: Goal
    geometry_error: float
    adaptation: list[dict[str, float]]
    method_error: float | None
    solver_error: float
    source_error: float
    rounding_error: float
    time_error: float
    variance_error: float
    observations: dict[str, int]
    fit: dict[str, float | None]
    fit_errors: dict[str, float]
    posterior: Posterior
    bounds: tuple[float, float] | None
    preconditioner: str
    not_covered: list[str]
    warnings: list[str]
    solves: int
    iterations: int
    timings: dict[str, float]
    case: dict[str, dict[str, object]]
    fingerprint: Mapping[str, object]
    peak_memory: int
    versions: dict[str, str]


def read_summary(comm: Intracomm, folder: Path) -> Summary | None:
    """None where there is none that can be read."""

    def read() -> object:
        path = folder / SUMMARY
        try:  # a pipe or a device would be read without end
            return json.loads(path.read_bytes()) if path.is_file() else None
        except (OSError, ValueError, RecursionError):
            return None

    summary = on_root(comm, read)
    if not isinstance(summary, dict) or not isinstance(summary.get("format"), int):
        return None
    if summary["format"] > FORMAT:
        raise InputError(
            f"{folder / SUMMARY} has the format {summary['format']}, newer than this fracpar's "
            f"{FORMAT}. Upgrade fracpar."
        )
    return cast(Summary, summary) if _has_its_shape(summary) else None


def _has_its_shape(summary: dict[str, object]) -> bool:
    """In the entries that a restart reads."""
    case, warnings = summary.get("case") or {}, summary.get("warnings", [])
    return (
        isinstance(summary.get("fingerprint", {}), dict)
        and isinstance(case, dict)
        and isinstance(case.get("output", {}), dict)
        and isinstance(warnings, list)
        and all(isinstance(text, str) for text in warnings)
    )


def _finite(value: object) -> object:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_summary(comm: Intracomm, folder: Path, summary: Summary) -> None:
    text = json.dumps(_finite({"format": FORMAT, **summary}), indent=2, ensure_ascii=False)
    write_text(comm, folder / SUMMARY, text + "\n")
