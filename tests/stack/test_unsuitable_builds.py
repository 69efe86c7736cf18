"""A Firedrake or PETSc that fracpar cannot use is refused, by the command and by the library."""

import configparser
import sys

import numpy as np
import pytest
from command import ROOT, in_process, write_case
from firedrake.petsc import PETSc
from packaging.requirements import Requirement

import fracpar
from fracpar import FracparWarning, InputError
from fracpar.stack import hooks
from fracpar.stack.loading import load_firedrake

CASE = "[mesh]\nbox = [2, 2]\n[problem]\nexponent = 0.5\nsource = 1\n"


@pytest.fixture(autouse=True)
def _not_loaded_yet():
    load_firedrake.cache_clear()


@pytest.mark.parametrize(
    ("scalar", "cause"),
    [(np.complex128, "complex numbers"), (np.float32, "precision"), (np.longdouble, "precision")],
)
def test_other_scalars_are_refused(monkeypatch, folder, capfd, scalar, cause):
    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    for name in ("box_mesh", "read_mesh", "EllipticOperator", "FractionalSolver", "MaternSampler"):
        with pytest.raises(InputError, match=f"{cause}.*needs real numbers in double precision"):
            getattr(fracpar, name)
    case = write_case(folder, CASE)
    convert = ["convert", ROOT / "demos/meshes/part.msh", folder / "part.h5"]
    for words in (["run", case, "-o", folder / "out"], ["check", case], ["plot", folder], convert):
        assert in_process(*words) == 2
        assert cause in capfd.readouterr().err
    assert not (folder / "out").exists()


@pytest.mark.parametrize("owner", hooks.HOOKS)
def test_a_firedrake_that_drops_a_hook_is_refused(monkeypatch, owner):
    module, name = owner.split(":")
    # It still has each hook, but never uses it, so an override would be passed over.
    unused = type(name, (), dict.fromkeys(hooks.HOOKS[owner], lambda self: None))
    monkeypatch.setattr(sys.modules[module], name, unused)
    with pytest.raises(InputError, match=f"does not use {name}.*Use Firedrake 2026.10"):
        load_firedrake()


def test_another_firedrake_is_warned_of_and_not_installed(monkeypatch):
    monkeypatch.setattr(hooks, "version", lambda _: "2027.4.0")
    with pytest.warns(FracparWarning, match="this is 2027.4.0"):
        load_firedrake()
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    needs = map(Requirement, settings["options"]["install_requires"].split())
    (allowed,) = [need.specifier for need in needs if need.name == "firedrake"]
    assert f"{hooks.TESTED_FIREDRAKE}.3" in allowed
    assert "2027.4.0" not in allowed
