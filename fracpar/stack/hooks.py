"""The private parts of Firedrake that fracpar overrides or reads, and has no other way to.

An override that Firedrake no longer calls would fail in silence.
"""

import inspect
from collections.abc import Iterator
from importlib.metadata import version
from pkgutil import resolve_name
from types import CodeType

from fracpar.errors import InputError, warn

TESTED_FIREDRAKE = "2026.10"  # as in setup.cfg
# For each class, names that its own methods must still use.
HOOKS = {
    "firedrake:CheckpointFile": ("get_attr",),
    "firedrake:DirichletBC": ("_original_arg",),
    "firedrake:MeshTopology": ("_distribution_parameters",),
    "firedrake:VTKFile": ("_write_single_vtu", "_topology"),
    "firedrake.mesh:_Facets": ("unique_markers",),
}


def _code_of(owner: type) -> Iterator[CodeType]:
    for base in owner.__mro__:
        for member in vars(base).values():
            for function in (member.fget, member.fset) if type(member) is property else (member,):
                if callable(function) and inspect.isfunction(plain := inspect.unwrap(function)):
                    yield plain.__code__


def _names_used_by(owner: str) -> set[str]:
    try:
        return {name for code in _code_of(resolve_name(owner)) for name in code.co_names}
    except (ImportError, AttributeError):
        return set()


def is_checked_firedrake() -> bool:
    """If not, code that has a public way as well as a private one takes the public way."""
    return version("firedrake").split(".")[:2] == TESTED_FIREDRAKE.split(".")


def check_hooks() -> None:
    installed = version("firedrake")
    missing = [
        f"{owner.partition(':')[2]}.{name}"
        for owner, names in HOOKS.items()
        for name in sorted(set(names) - _names_used_by(owner))
    ]
    if missing:
        raise InputError(
            f"Firedrake {installed} does not use {', '.join(missing)}, on which fracpar relies. "
            f"Use Firedrake {TESTED_FIREDRAKE}, or a later fracpar."
        )
    if not is_checked_firedrake():
        warn(
            f"fracpar is tested with Firedrake {TESTED_FIREDRAKE}, and this is {installed}. "
            "Run `make test` before you trust its results."
        )
