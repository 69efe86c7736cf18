"""What a method for A^-s is. Each module in `fracpar.approx.methods` names one as its `METHOD`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import MISSING, asdict, dataclass, fields
from functools import cache
from numbers import Real
from typing import ClassVar

import numpy as np
from scipy.special import expit

from fracpar.approx.rational_functions import (
    Factor,
    PartialFractions,
    RationalApproximant,
    ScalarFunction,
)
from fracpar.approx.spectral_bounds import SpectralBounds
from fracpar.errors import InputError
from fracpar.validation.discovery import load_module, module_names

SCALAR_SHARE = 0.9  # of a tolerance; the linear solves get the rest
TIGHTEST_TOLERANCE = 1e-14


@dataclass(frozen=True)
class Option:
    """A numerical field of a method, besides `tolerance`, as a key of a case's [method]."""

    name: str
    at_least: float | None = None  # None for any positive number
    is_whole: bool = False
    default: float | None = None
    excludes_tolerance: str = ""  # why it cannot be given with a tolerance, if it cannot


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A way to approximate 1 / (λ^s + shift) by a rational function."""

    name: ClassVar[str]
    """In case files."""
    stored_name: ClassVar[str]
    """In checkpoints, so it never changes."""
    options: ClassVar[tuple[Option, ...]] = ()
    takes_shift: ClassVar[bool] = True

    tolerance: float | None = None

    @abstractmethod
    def approximant(
        self, exponents: Sequence[float], shift: float, spectrum: SpectralBounds
    ) -> RationalApproximant:
        """One row for each exponent of a batch, with its measured relative error."""

    def batches(self, exponents: Iterable[float], shift: float) -> list[tuple[float, ...]]:
        """The exponents, in groups that share their solves."""
        return [(exponent,) for exponent in sorted(set(exponents))]

    def check(self, spectrum: SpectralBounds) -> None:  # noqa: B027
        """Refuse, before any long work, settings that do not suit this spectrum."""

    def first_step(self, exponent: float, spectrum: SpectralBounds) -> RationalApproximant:
        """The first level of a scheme with uniform steps."""
        raise InputError(
            "The first-step flux needs an exponent below 1 and the uniform scheme, "
            "PseudoTime(steps=...)."
        )

    def log_slopes(
        self, exponents: Sequence[float], shift: float, spectrum: SpectralBounds
    ) -> ScalarFunction:
        """The derivative of each row's logarithm by its exponent."""

        def slopes(points: np.ndarray) -> np.ndarray:
            logs = np.log(points)
            shares = np.outer(exponents, logs) - (math.log(shift) if shift else -math.inf)
            return -logs * expit(shares)

        return slopes

    def check_differentiable(self) -> None:  # noqa: B027
        """Refuse a derivative by the operator, if the function moves with the spectrum."""

    def settings(self) -> dict[str, object]:
        """What the result depends on, as checkpoints store it."""
        return {"name": self.stored_name} | asdict(self)

    def default_settings(self) -> dict[str, object]:
        """They stand in for the fields that a checkpoint is older than."""
        return {each.name: each.default for each in fields(self) if each.default is not MISSING}


@cache
def known_methods() -> dict[str, type[Method]]:
    package = "fracpar.approx.methods"
    methods = [load_module(package, name).METHOD for name in module_names(package)]
    return {method.name: method for method in methods}


def check_tolerance(tolerance: object) -> None:
    if not isinstance(tolerance, Real) or not TIGHTEST_TOLERANCE <= float(tolerance) < 1:
        raise InputError(
            f"tolerance must be below 1 and at least {TIGHTEST_TOLERANCE:g}, "
            f"where rounding takes over; it is {tolerance!r}."
        )


def whole_power(shift: float, count: int) -> list[Factor]:
    """(λ + shift)^-count."""
    return [PartialFractions.single(shift)] * count
