"""Read from an output folder what its pictures show."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from firedrake import COMM_SELF, Function

from fracpar.errors import InputError, warn
from fracpar.fem.spaces import check_space
from fracpar.files.seal import read_undamaged, reporting_damage
from fracpar.mesh.arrays import RawMesh
from fracpar.mesh.formats.solution import MESH_NAME, read_for_pictures
from fracpar.output.summary import SUMMARY, Summary, read_summary
from fracpar.plot.labels import escape_math, field_label
from fracpar.plot.unrolled import unrolled
from fracpar.restart.loading import loading

MOST_FIELDS = 6  # in one picture


class LabelledField(NamedTuple):
    label: str  # empty where a run has one field by nature
    function: Function


class AdaptationHistory(NamedTuple):
    """The goal on each mesh, and the tolerance that it was to meet."""

    unknowns: np.ndarray
    values: np.ndarray
    error_estimates: np.ndarray
    tolerance: float | None


class StoredPosterior(NamedTuple):
    columns: list[str]  # the names of the coordinates, and then of the value
    window: np.ndarray | None


class StoredSummary(NamedTuple):
    field_labels: list[str]
    history: AdaptationHistory | None
    posterior: StoredPosterior | None = None


def load_summary(folder: Path) -> StoredSummary:
    """Warns if the run did not finish."""
    path, summary = folder / SUMMARY, read_summary(COMM_SELF, folder)
    if not path.is_file():
        raise InputError(
            f"{folder} holds no results: there is no summary.json. "
            "Give the folder that `fracpar run` wrote."
        )
    if summary is None:
        raise InputError(f"{path} is not a readable summary of a run. Run the case again.")
    if summary.get("status") in ("failed", "interrupted"):
        warn(f"The run in {folder} did not finish: these pictures do not show its answer.")
    try:
        labels = [field_label(entry) for entry in summary.get("fields") or []]
        steps = summary.get("adaptation") or []
        rows = [[step["unknowns"], step["value"], step["error_estimate"]] for step in steps]
        given = ((summary.get("case") or {}).get("adapt") or {}).get("tolerance")
        posterior = _posterior(summary) if "posterior" in summary else None
        columns, tolerance = (
            np.array(rows, dtype=float).T,
            float(cast(float, given)) if given else None,
        )
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is not a readable summary of a run ({error!r}).") from error
    if not rows:
        return StoredSummary(labels, None, posterior)
    unknowns, values, error_estimates = columns
    return StoredSummary(labels, AdaptationHistory(unknowns, values, error_estimates, tolerance))


def _posterior(summary: Summary) -> StoredPosterior:
    window, table = summary["posterior"].get("window"), summary["case"]["observations"]
    columns = [*cast(list[str], table["coordinates"]), table["value"]]
    corners = None if window is None else np.array(window, dtype=float).reshape(2, len(columns) - 1)
    return StoredPosterior([escape_math(str(name)) for name in columns], corners)


def load_solution(
    path: Path, labels: list[str], others: Sequence[str] = ()
) -> tuple[RawMesh, list[LabelledField]]:
    """The mesh; an even spread of the fields that have these labels; and the `others`, by name."""
    spread = np.linspace(0, len(labels) - 1, min(len(labels), MOST_FIELDS)).round().astype(int)
    chosen = [(labels[index], index) for index in spread.tolist()] or [("", None)]
    with reporting_damage(path):
        raw = read_undamaged(read_for_pictures, path)
    with loading(path, MESH_NAME, COMM_SELF, reorder=False) as (file, mesh):
        fields = [
            LabelledField(label, file.load_function(mesh, "u", idx=index))
            for label, index in chosen
        ]
        fields += [LabelledField("", file.load_function(mesh, name)) for name in others]
        for field in fields:
            check_space(field.function.function_space())
        return (raw if raw.blocks else unrolled(mesh, raw.names)), fields
