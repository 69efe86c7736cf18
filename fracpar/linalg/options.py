"""The user's PETSc options, and those in force once a preset lies below them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import petsctools
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm

from fracpar.errors import InputError, warn
from fracpar.linalg.presets import FACTORISATIONS, MASS, PRESETS, preset_parameters

SolverParameters = Mapping[str, object] | str | None

# With an empty prefix the database also holds a program's own flags, which no solver reads.
_FOR_SOLVERS = re.compile(r"(^|_)(ksp|pc|mat|vec)_")
# These only watch, or PETSc reports their effect as a failure. All others are distrusted.
_HARMLESS = re.compile(
    r"(\w+_)?(ksp_(monitor|view|converged_reason|converged_rate)|pc_view)\w*|(mass_)?ksp_max_it"
)


def _in_database(prefix: str) -> set[str]:
    """PETSc's options that have this prefix, without it. PETSc ignores letter case."""
    prefix = prefix.lower() + ("_" if prefix and not prefix.endswith("_") else "")
    names = (name.lower() for name in PETSc.Options().getAll())
    return {name.removeprefix(prefix) for name in names if name.startswith(prefix)}


@dataclass(frozen=True)
class LinearOptions:
    """What the user asked for.

    The error estimate's solves are `auxiliary`: they need more digits, and factor more readily.
    """

    given: Mapping[str, object]
    preset: str | None
    prefix: str | None
    auxiliary: bool = False

    @classmethod
    def checked(cls, parameters: SolverParameters, prefix: str | None) -> Self:
        if not isinstance(parameters, Mapping | str | None):
            raise InputError("solver_parameters must be a dictionary or the name of a preset.")
        nested = {"preset": parameters} if isinstance(parameters, str) else dict(parameters or {})
        if nested.get("preset") not in (None, *PRESETS):
            raise InputError(f"There is no preset {nested['preset']!r}. Choose from {PRESETS}.")
        given = petsctools.flatten_parameters(nested)
        preset = given.pop("preset", None)
        return cls(given, preset, prefix)

    def defaults(self) -> Self:
        """Without the user's options, and out of the command line's reach."""
        return replace(self, given={}, preset=None, prefix=None)

    def _names(self) -> set[str]:
        on_command_line = set() if self.prefix is None else _in_database(self.prefix)
        return {*map(str.lower, self.given), *on_command_line}

    @property
    def chooses_solver(self) -> bool:
        return self.preset is not None or bool({"pc_type", "ksp_type"} & self._names())

    @property
    def chooses_smoother(self) -> bool:
        return any(name.startswith("mg_") for name in self._names())


class Configuration:
    """One preset, with the user's options laid over it.

    It is trusted where they leave the preset's arithmetic as it is. Otherwise each solve has to
    be verified.
    """

    def __init__(self, options: LinearOptions, preset: str, comm: Intracomm) -> None:
        self.options, self.is_ours = options, not options.chooses_solver
        self.names_smoother = options.chooses_smoother  # before the preset's are in the database
        self._manager = petsctools.OptionsManager(
            {**preset_parameters(preset, comm), **MASS, **options.given},
            options.prefix,
            default_prefix="fracpar",
        )
        chosen = self._manager.parameters
        self.prefix: str = self._manager.options_prefix
        self.preconditioner = str(chosen["pc_type"])
        self.is_direct = self.preconditioner in FACTORISATIONS
        self.uses_cg: bool = chosen["ksp_type"] == "cg"
        self.mass_uses_cg: bool = chosen["mass_ksp_type"] == "cg"
        names = {*map(str.lower, options.given), *_in_database(self.prefix)}
        self._suspects = sorted(
            name for name in names if _FOR_SOLVERS.search(name) and not _HARMLESS.fullmatch(name)
        )
        self.is_trusted = all(name.startswith("mass_") for name in self._suspects)
        self.mass_is_trusted = not any(name.startswith("mass_") for name in self._suspects)
        self.user_sets_tolerance = bool({"ksp_rtol", "ksp_atol"} & names)
        self.may_be_replaced = self.is_ours and "ksp_max_it" not in names
        if in_place := [name for name in self._suspects if name.endswith("pc_factor_in_place")]:
            raise InputError(
                f"{in_place[0]} would overwrite a matrix that is needed. Leave it out."
            )
        if self.preconditioner == "hypre" and not PETSc.Sys.hasExternalPackage("hypre"):
            raise InputError("This PETSc was built without hypre. Leave pc_type out to use GAMG.")
        for prefix in ("", "mass_"):
            factors = chosen.get(f"{prefix}pc_type") in FACTORISATIONS
            if chosen.get(f"{prefix}ksp_type") in ("preonly", "none") and not factors:
                raise InputError(
                    f"{prefix}ksp_type preonly solves nothing without "
                    f"{prefix}pc_type cholesky or lu."
                )

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """A block in which PETSc may refuse the options."""
        try:
            yield
        except PETSc.Error as error:
            named = {name: self._manager.parameters.get(name) for name in self._suspects}
            raise InputError(
                f"PETSc refused the solver options {named}: {_petsc_message(error)}"
            ) from None

    @contextmanager
    def inserted(self) -> Iterator[None]:
        """A block in which PETSc's database has these options."""
        with self.blamed(), self._manager.inserted_options():
            yield

    @contextmanager
    def setting_up(self, check_use: bool = True) -> Iterator[None]:
        """A block that should use all of the user's options."""
        with self.inserted(), PETSc.Log.Event("FracparSetUp"):
            yield
            database = PETSc.Options(self.prefix)
            unused = [key for key in self.options.given if not database.used(key)]
        if unused and check_use and not self.options.auxiliary:
            warn(
                f"PETSc has not used the solver options {unused}. "
                "Check their spelling, and that the chosen solver has them."
            )


def _petsc_message(error: Exception) -> str:
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:]]
    return " ".join(line for line in lines if "() at " not in line) or str(error)
