"""Damage in any rank's slice of a stored mesh gives all ranks one message."""

import os
import shutil
import subprocess
import sys

import firedrake as fd
import h5py
import numpy as np
import pytest
from command import ROOT
from failing_locks import without_locks
from gmsh_files import DISC, meshed, typed
from periodic_shapes import cube
from shared_folders import craft

from fracpar import InputError, convert_mesh, read_mesh
from fracpar.files.checkpoints.vetting import vet
from fracpar.files.readers import Readers
from fracpar.mesh.stored import cells
from fracpar.parallel.failures import on_root

WORLD, TOPOLOGY = fd.COMM_WORLD, "topologies/mesh_topology"
L_SHAPE = ROOT / "demos" / "meshes" / "l-shape.msh"


def refusal(read, path, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(path)
    assert len(set(WORLD.allgather(str(caught.value)))) == 1


def vetted(path):
    vet(path, "mesh", Readers(WORLD))


def changed(original, name, place, change):
    def apply(file):
        file[name][place] = change(file[name][place])

    path = original.with_name("changed.h5")
    WORLD.barrier()
    on_root(WORLD, lambda: shutil.copy(original, path))
    craft(path, apply)
    return path


def arrays_of(path):
    with h5py.File(path, "r", locking=False) as file:
        names = []
        file.visit(names.append)
        return [name for name in names if getattr(file[name], "size", 0)]


@pytest.mark.parallel(3)
def test_a_wrong_index_at_either_end_of_any_array(folder):
    original = folder / "a.h5"
    convert_mesh(meshed(folder, cube(""), MeshSizeMax=2), original)
    chosen = {"/".join(name.split("/")[2::2]): name for name in arrays_of(original)}
    names = [name for name in chosen.values() if "/vecs/" not in name and "field0" not in name]
    assert len(names) > 15
    for number, name in enumerate(names):
        path = changed(original, name, -(number % 2), lambda _: -7)
        refusal(vetted, path, "corrupt")
        if any(part in name for part in ("/topology/", " Sets/", "firedrake_dm")):
            refusal(read_mesh, path, "corrupt")


@pytest.mark.parallel([1, 3])
def test_indices_that_are_in_range_but_wrong(folder):
    original = folder / "a.h5"
    convert_mesh(meshed(folder, cube(""), MeshSizeMax=2), original)
    for name in arrays_of(original):
        if name.endswith(("cones", "order", "/global_point_numbers", "celltype/1/indices")):
            path = changed(original, name, slice(-2, None), lambda pair: pair[[0, 0]])
            refusal(vetted, path, "corrupt")
    for dimension in (2, 3):
        name = f"{TOPOLOGY}/topology/strata/{dimension}/orientations"
        refusal(read_mesh, changed(original, name, -1, np.invert), "do not meet")
    name = f"{TOPOLOGY}/dms/coordinateDM/section/atlasOff"
    refusal(vetted, changed(original, name, -1, lambda offset: abs(offset - 1)), "misplaced")


@pytest.mark.parallel([1, 3])
def test_moved_nodes_that_spoil_a_cell(folder):
    straight, curved = folder / "a.h5", folder / "b.h5"
    convert_mesh(L_SHAPE, straight)
    convert_mesh(meshed(folder, DISC, ElementOrder=2), curved)
    for original, place, change, cause in [
        (straight, slice(-40, None), np.zeros_like, "degenerate"),
        (straight, slice(-40, None), np.negative, "cells overlap"),
        (straight, -1, lambda _: np.nan, "not finite"),
        (curved, slice(-20, None), np.negative, "curved cell .* tangled"),
    ]:
        (name,) = [n for n in arrays_of(original) if "firedrake_dm" in n and "/vecs/" in n]
        refusal(read_mesh, changed(original, name, place, change), cause)


@pytest.mark.parallel([1, 3])
def test_a_changed_byte_and_a_link(folder):
    path = folder / "a.h5"
    convert_mesh(L_SHAPE, path)
    data = on_root(WORLD, path.read_bytes)
    craft(path, lambda file: file.__setitem__("far", h5py.ExternalLink("b.h5", "/")))
    refusal(read_mesh, path, "link to another file")
    on_root(WORLD, lambda: path.write_bytes(data[:900] + bytes([data[900] ^ 1]) + data[901:]))
    refusal(read_mesh, path, "checksum")


@pytest.mark.parallel([1, 3])
def test_a_surface_whose_cones_are_made_one_sided(folder):
    """Firedrake saves none, so one cell of a band is given a half turn in the file."""
    angles = np.repeat(np.linspace(0, 2 * np.pi, 6, endpoint=False), 2)
    points = np.c_[np.cos(angles), np.sin(angles), np.tile([0, 1], 6)]
    band = (2 * np.arange(6)[:, None] + [0, 1, 3, 2]) % 12 + 1
    convert_mesh(typed(folder, points, [(3, *cell) for cell in band]), folder / "a.h5")

    def twist(file):
        strata = file[f"{TOPOLOGY}/topology/strata"]
        edges, cells = (strata[f"{d}/cones"][:].reshape(-1, 2 * d) for d in (1, 2))
        turns = strata["2/orientations"][:].reshape(-1, 4)
        side = np.bincount(cells.ravel())[cells[0]].argmax()
        ends = edges[cells[0, side]].copy()
        for rim in cells[0, [side - 1, (side + 1) % 4]]:
            edges[rim] = np.where(np.isin(edges[rim], ends), ends.sum() - edges[rim], edges[rim])
        turns[0, side] = ~turns[0, side]
        strata["1/cones"][:], strata["2/orientations"][:] = (
            edges.reshape(-1, 1),
            turns.reshape(-1, 1),
        )

    craft(folder / "a.h5", twist)
    with pytest.MonkeyPatch.context() as patch:  # the turned cell is twisted too
        patch.setattr(cells, "orient_cells", lambda shape, points, rows: rows)
        refusal(read_mesh, folder / "a.h5", "one-sided")


def test_failing_locks_are_not_taken_for_damage(folder, tmp_path):
    convert_mesh(L_SHAPE, folder / "a.h5")
    script = (
        "import pathlib, sys; from fracpar.mesh.formats.solution import rehearse; "
        "rehearse(pathlib.Path(sys.argv[1]))"
    )

    def tried(**variables):
        environment = dict(os.environ) | without_locks(tmp_path, "ENOLCK") | variables
        words = [sys.executable, "-c", script, folder / "a.h5"]
        return subprocess.run(words, env=environment, capture_output=True, text=True, timeout=120)

    assert tried().stderr == ""
    demanded = tried(HDF5_USE_FILE_LOCKING="TRUE")  # which some versions of HDF5 then obey
    assert "corrupt" not in demanded.stderr
    assert demanded.returncode == 0 or "Unset HDF5_USE_FILE_LOCKING" in demanded.stderr
