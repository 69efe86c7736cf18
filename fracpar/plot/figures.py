"""Choose the figures that an output folder gets."""

from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from fracpar.errors import InputError, warn
from fracpar.output.predictions import MAPS
from fracpar.output.solution import SOLUTION
from fracpar.plot.adaptation import adaptation_figure
from fracpar.plot.fields import profile_figure, solution_figure
from fracpar.plot.mesh import mesh_figure
from fracpar.plot.posterior import posterior_figures
from fracpar.plot.stored import load_solution, load_summary


def figures_of(folder: Path) -> Iterator[tuple[str, Figure | None]]:
    """The name of each picture with its figure, or with None where it does not apply."""
    labels, history, posterior = load_summary(folder)
    path = folder / SOLUTION
    if path.is_file() and posterior is not None:
        mesh, fields = load_solution(path, labels, MAPS)
        yield from posterior_figures(folder, fields, posterior)
        yield "mesh", mesh_figure(mesh)
    elif path.is_file():
        mesh, fields = load_solution(path, labels)
        yield "solution", solution_figure(fields)
        yield "profile", profile_figure(fields)
        yield "mesh", mesh_figure(mesh)
    else:
        message = (
            f"{folder} has no solution.h5, so there is no field to plot. Let the run finish, "
            "without `solution = false` in [output]."
        )
        if history is None:
            raise InputError(message)
        warn(message)
        yield from dict.fromkeys(("solution", "profile", "mesh")).items()
    yield "adaptation", None if history is None else adaptation_figure(history)
