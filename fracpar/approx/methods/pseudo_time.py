"""Vabishchevich's pseudo-parabolic method, with uniform or graded steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fracpar.approx.method import (
    SCALAR_SHARE,
    Method,
    Option,
    check_tolerance,
    whole_power,
)
from fracpar.approx.rational_functions import (
    Factor,
    NewtonForm,
    PartialFractions,
    RationalApproximant,
    ScalarFunction,
)
from fracpar.approx.spectral_bounds import SpectralBounds
from fracpar.approx.stieltjes import inverse_powers
from fracpar.approx.time_steps import graded_steps, uniform_log_slope, uniform_steps
from fracpar.errors import InputError
from fracpar.validation.numbers import checked_count, checked_number

DEFAULT_STEPS = 100
MOST_UNIFORM_STEPS = 1_000_000
DELTA_SLACK = 1.05  # a delta that was rounded up when typed does no harm
_UNIFORM_ONLY = "this is for uniform steps, and method.tolerance asks for graded ones"


@dataclass(frozen=True, kw_only=True)
class PseudoTime(Method):
    """Integration in pseudo-time from δ⁻ˢf to A⁻ˢf.

    With δ a lower bound of the spectrum and D = A − δ, the function y(t) = (δ + tD)⁻ˢf solves
    (δ + tD)y′ + sDy = 0, and y(1) = u. This method takes no ``shift``.

    Args:
        steps: The number of steps of Vabishchevich's uniform two-level scheme, which promises
            no accuracy. It is 100 where neither this nor ``tolerance`` is given.
        sigma: That scheme's weight, at least 1/2: Crank–Nicolson is 1/2, implicit Euler 1.
        delta: δ, a lower bound of the spectrum of A. By default it is computed.
        tolerance: Asks for graded steps of high order instead. The L2 error of u is then at
            most this times the L2 norm of u.

    Raises:
        InputError: If a value is out of range, or ``tolerance`` is given with ``steps`` or
            ``sigma``. A ``delta`` above the lowest eigenvalue is refused by the solve.
    """

    name: ClassVar[str] = "pseudo-time"
    stored_name: ClassVar[str] = "PseudoTime"
    options: ClassVar[tuple[Option, ...]] = (
        Option("steps", 1, is_whole=True, default=DEFAULT_STEPS, excludes_tolerance=_UNIFORM_ONLY),
        Option("sigma", 0.5, default=0.5, excludes_tolerance=_UNIFORM_ONLY),
        Option("delta"),
    )
    takes_shift: ClassVar[bool] = False

    steps: int | None = None
    sigma: float = 0.5
    delta: float | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        checked_number("sigma", self.sigma, 0.5, strict=False)
        if self.delta is not None:
            checked_number("delta", self.delta)
        if self.tolerance is not None:
            check_tolerance(self.tolerance)
            if self.steps is not None or self.sigma != 0.5:
                raise InputError(
                    "Give steps and sigma for the uniform scheme, or tolerance for graded steps, "
                    "but not both."
                )
        elif self.steps is None:
            object.__setattr__(self, "steps", DEFAULT_STEPS)
        elif checked_count("steps", self.steps) > MOST_UNIFORM_STEPS:
            raise InputError(
                f"steps must be at most {MOST_UNIFORM_STEPS}. For accuracy give tolerance instead."
            )

    def approximant(
        self, exponents: Sequence[float], shift: float, spectrum: SpectralBounds
    ) -> RationalApproximant:
        (exponent,), bounds, delta = exponents, spectrum.sharp_bounds, self._delta(spectrum)
        whole = math.floor(exponent)
        fraction = exponent - whole
        steps: list[Factor] = [self._steps(fraction, delta, bounds[1])] if fraction else []
        rest = RationalApproximant.measured(steps, bounds, inverse_powers([fraction], 0.0))
        return replace(rest, factors=(*whole_power(0.0, whole), *steps))

    def check(self, spectrum: SpectralBounds) -> None:
        if self.delta is not None:
            self._delta(spectrum)

    def log_slopes(
        self, exponents: Sequence[float], shift: float, spectrum: SpectralBounds
    ) -> ScalarFunction:
        """Uniform steps can be far from λ^-s, so theirs are the scheme's own."""
        if self.steps is None:
            return super().log_slopes(exponents, shift, spectrum)
        scheme = exponents[0] % 1, self._delta(spectrum), self.steps, self.sigma
        return lambda points: uniform_log_slope(*scheme, points)[None, :]

    def check_differentiable(self) -> None:
        if self.steps is not None and self.delta is None:
            raise InputError(
                "Uniform steps depend on delta, which follows the operator in jumps, so they have "
                "no derivative by its coefficients. Give PseudoTime a delta, or a tolerance."
            )

    def first_step(self, exponent: float, spectrum: SpectralBounds) -> RationalApproximant:
        if self.steps is None or exponent >= 1:
            return super().first_step(exponent, spectrum)
        delta = self._delta(spectrum)
        steps = uniform_steps(exponent, delta, self.steps, self.sigma)
        first = PartialFractions.single(steps.shifts[0], steps.residues[0], steps.constants[0])
        return RationalApproximant((first,), (delta, np.inf), 0.0)

    def _delta(self, spectrum: SpectralBounds) -> float:
        safe, given = spectrum.sharp_bounds[0], self.delta
        if given is None:
            return safe
        # The last level's shift is negative where sigma is above a half; K + dM must stay positive.
        last_time = 1 + (2 * self.sigma - 1) / (self.steps or 1)
        if given > DELTA_SLACK * spectrum.lowest or given * (1 - 1 / last_time) >= safe:
            raise InputError(
                f"delta = {given:g} is above the lowest eigenvalue, {spectrum.lowest:.6g}, which "
                f"it must bound from below. Use delta = {safe:g}, or leave it out."
            )
        return float(given)

    def _steps(self, fraction: float, delta: float, upper: float) -> NewtonForm:
        if self.steps is not None:
            return uniform_steps(fraction, delta, self.steps, self.sigma)
        assert self.tolerance is not None
        return graded_steps(fraction, delta, upper, SCALAR_SHARE * self.tolerance)


METHOD = PseudoTime
