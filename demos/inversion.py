"""What the two inverse problems share: sensors at points, and pictures of fields."""

from pathlib import Path

import numpy as np
from firedrake import (
    COMM_WORLD,
    Constant,
    Function,
    FunctionSpace,
    VertexOnlyMesh,
    assemble,
    dx,
    interpolate,
)
from firedrake.petsc import PETSc


class Sensors:
    """Arrays of values are in the order of the places, and the same on all ranks."""

    def __init__(self, mesh, places):
        points = VertexOnlyMesh(mesh, places)
        self.space = FunctionSpace(points, "DG", 0)
        self._in_order = FunctionSpace(points.input_ordering, "DG", 0)

    def read(self, u):
        """A Function on the sensors. This is on pyadjoint's tape."""
        return assemble(interpolate(u, self.space))

    def misfit(self, u, measured, deviation):
        """Minus the log likelihood of the measured values, but for a constant."""
        return assemble(((self.read(u) - measured) / Constant(deviation)) ** 2 / 2 * dx)

    def values(self, fields):
        """[field, place]."""
        return self.in_order([self.read(u) for u in fields])

    def in_order(self, readings):
        ordered = [assemble(interpolate(each, self._in_order)) for each in readings]
        return self.space.comm.bcast(np.array([each.dat.data_ro for each in ordered]))

    def function(self, values):
        ordered = Function(self._in_order)
        ordered.dat.data_wo[:] = values[: len(ordered.dat.data_ro)]  # the first rank has them all
        return Function(self.space).interpolate(ordered)


def output_folder(words):
    folder = Path(words[1] if len(words) > 1 else "results")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def draw_fields(path, fields, places, own_scale=(), last=None):
    """Fields of degree 1 side by side. They share a scale, but for those with their own."""
    gathered = {title: _on_first_rank(u) for title, u in fields.items()}
    if COMM_WORLD.rank == 0:
        from matplotlib.figure import Figure

        count = len(fields) + (last is not None)
        figure = Figure(figsize=(4.2 * count, 3.6), layout="constrained")
        panels = figure.subplots(1, count)
        top = max(
            abs(rows[:, 2]).max() for title, rows in gathered.items() if title not in own_scale
        )
        for axes, (title, rows) in zip(panels, gathered.items(), strict=False):
            scale = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
            scale = {"vmin": 0} if title in own_scale else scale
            figure.colorbar(axes.tripcolor(*rows.T, shading="gouraud", **scale))
            axes.plot(*places.T, ".", color="black", markersize=2)
            axes.set(title=title, aspect="equal", xlim=(0, 1), ylim=(0, 1))
        if last is not None:
            last(panels[-1])
        figure.savefig(path, dpi=80)
    PETSc.Sys.Print(f"The picture is {path}")


def _on_first_rank(u):
    """[vertex, (x, y, value)]."""
    rows = np.column_stack([u.function_space().mesh().coordinates.dat.data_ro, u.dat.data_ro])
    return np.vstack(u.comm.gather(rows) or [rows])
