"""The pictures of a conditioned field: its mean and its deviation with the points, and samples."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fracpar.errors import InputError
from fracpar.output.predictions import read_used
from fracpar.plot.fields import View, solution_figure
from fracpar.plot.stored import LabelledField, StoredPosterior

MOST_MARKS = 5000  # more would hide the map


def posterior_figures(
    folder: Path, fields: Sequence[LabelledField], stored: StoredPosterior
) -> Iterator[tuple[str, Figure]]:
    """`fields` are the samples, the mean and the deviation."""
    (*samples, mean, std), (*axes, value), window = fields, stored.columns, stored.window
    if len(axes) != mean.function.function_space().mesh().geometric_dimension:
        raise InputError(f"The summary in {folder} is not that of its solution.h5. Run it again.")
    rows = read_used(folder, len(axes))
    if len(rows) > MOST_MARKS:
        rows = np.random.default_rng(0).choice(rows, MOST_MARKS, replace=False)
    for name, field, title in (("mean", mean, "mean"), ("std", std, "standard deviation")):
        figure = solution_figure([field], View(f"{value}: {title}", window, rows[:, :-1]))
        if len(axes) == 1:
            heights = rows[:, 1] if name == "mean" else np.zeros(len(rows))
            figure.axes[0].plot(rows[:, 0], heights, ".", color="black", markersize=4)
        yield name, _as_a_map(figure, axes)
    yield "solution", _as_a_map(solution_figure(samples, View(value, window)), axes)


def _as_a_map(figure: Figure, names: list[str]) -> Figure:
    """In 1D and 2D, with the columns' names and whole coordinates."""
    for axes in figure.axes if len(names) < 3 else ():
        if axes.get_xlabel():  # it is no colour bar
            for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=False):
                axis.set_label_text(name)
                axis.set_major_formatter("{x:.10g}")
    return figure
