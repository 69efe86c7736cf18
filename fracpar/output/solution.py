"""solution.h5."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from firedrake import CheckpointFile, Function
from firedrake.functionspaceimpl import WithGeometry

from fracpar.mesh.formats import solution
from fracpar.parallel.failures import on_root
from fracpar.restart.checksum import seal
from fracpar.restart.files import Superseded, publish, storing, temporary, writing_hdf5

SOLUTION = "solution.h5"
HISTORY, INDICES = "firedrake_timestepping", "firedrake_timestepping_history_index"
MOST_LISTED = 8180  # indices; an HDF5 attribute holds 64 kB


def write_solution(
    folder: Path,
    functions: Sequence[Function],
    indexed: bool,
    names: Mapping[str, Mapping[str, int]],
    superseded: Superseded,
    others: Sequence[Function] = (),
) -> None:
    """`names` are those of the mesh's regions and boundaries. The `others` keep their own."""
    path, space = folder / SOLUTION, functions[0].function_space()
    with storing(path):
        size = (len(functions) + len(others)) * (space.dim() + 1000)
        with writing_hdf5(path, space.mesh(), size) as file:
            for other in others:
                file.save_function(other)
            file.save_function(functions[0], name="u", idx=0 if indexed else None)
            if len(functions) > 1:
                _append(file, space, functions)
            file.set_attr("/", solution.FORMAT_ATTRIBUTE, solution.FORMAT_VERSION)
            file.set_attr("/", solution.NAMES_ATTRIBUTE, json.dumps(names))
        seal(space.comm, temporary(path))
        on_root(space.comm, superseded.remove)
        on_root(space.comm, lambda: publish(path))


def _append(file: CheckpointFile, space: WithGeometry, functions: Sequence[Function]) -> None:
    """All but the first, as further rows of its array.

    For each, `save_function` would describe the mesh and the space again, and rewrite its list of
    all indices.
    """
    layouts = file.h5pyfile[f"topologies/{space.mesh().topology.name}/dms"].values()
    (group,) = [layout["vecs/u"] for layout in layouts if "vecs/u" in layout]
    viewer, row = file.viewer, Function(space)
    viewer.pushGroup(group.name)
    viewer.pushTimestepping()
    for index in range(1, len(functions)):
        row.dat.data_wo[:] = functions[index].dat.data_ro
        viewer.setTimestep(index)
        with row.dat.vec_ro as vector:
            vector.setName("u")
            vector.view(viewer)
    viewer.popTimestepping()
    viewer.popGroup()
    if len(functions) <= MOST_LISTED:
        group[HISTORY].attrs[INDICES] = np.arange(len(functions), dtype=float)
    else:
        del group[HISTORY]  # `load_function` does not need it
