"""The functions of A that the solvers apply."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

from fracpar.approx.method import Method
from fracpar.approx.rational_functions import PartialFractions, RationalApproximant
from fracpar.approx.slopes import Slopes, slopes_of_relative
from fracpar.approx.spectral_bounds import SpectralBounds


class Target(Hashable, Protocol):
    """Scalar functions and the accuracy wanted. Equal targets share one approximant."""

    def approximant(self, spectrum: SpectralBounds) -> RationalApproximant: ...


@dataclass(frozen=True)
class InversePowers:
    """1 / (λ^s + shift) for each exponent s, from one of the method's batches."""

    method: Method
    exponents: tuple[float, ...]
    shift: float = 0.0

    def approximant(self, spectrum: SpectralBounds) -> RationalApproximant:
        return self.method.approximant(self.exponents, self.shift, spectrum)

    def slopes(self, g: RationalApproximant, spectrum: SpectralBounds, tolerance: float) -> Slopes:
        ratio = self.method.log_slopes(self.exponents, self.shift, spectrum)
        return slopes_of_relative(g, ratio, tolerance)


@dataclass(frozen=True)
class Resolvent:
    """1 / (1 + epsilon λ), which is rational already."""

    epsilon: float

    @property
    def fractions(self) -> PartialFractions:
        return PartialFractions.single(1 / self.epsilon, 1 / self.epsilon)

    def approximant(self, spectrum: SpectralBounds) -> RationalApproximant:
        return RationalApproximant((self.fractions,), spectrum.bounds, 0.0)
