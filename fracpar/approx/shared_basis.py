"""One Newton basis for the evolution over any number of times, in memory that does not grow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import svd

from fracpar.approx.evolution import Decay, Growth
from fracpar.approx.greedy import fit_newton_form, fit_points
from fracpar.approx.rational_functions import Bounds, NewtonForm, RationalApproximant
from fracpar.approx.spectral_bounds import SpectralBounds

AT_ONCE = 16  # times
MOST_ROUNDS = 8  # of fits, each with up to AT_ONCE more times


def batches(times: Sequence[float]) -> Iterator[tuple[float, ...]]:
    return (tuple(times[start : start + AT_ONCE]) for start in range(0, len(times), AT_ONCE))


@dataclass(frozen=True)
class EnvelopeForm(NewtonForm):
    """Its one row stands for many: `envelope` has the largest of their gains."""

    envelope: np.ndarray

    @classmethod
    def of(cls, form: NewtonForm, envelope: np.ndarray) -> "EnvelopeForm":
        return cls(form.shifts, form.constants, form.residues, form.coefficients[-1:], envelope)

    def gains(self, bounds: Bounds) -> np.ndarray:
        return self.envelope[None, :]


class BasisFit:
    """Least squares in the basis of a form, for some of the times of `whole`."""

    def __init__(self, whole: Decay | Growth, form: NewtonForm, bounds: Bounds) -> None:
        self._whole, self._form, self._bounds = whole, form, bounds
        origin = whole.shapes(bounds).origin
        self._points, self._checks = (origin + each for each in fit_points(bounds, origin))
        self._checked_basis = form.basis(self._checks)
        left, values, right = svd(form.basis(self._points), full_matrices=False)
        kept = values > 1e-17 * values[0]
        # Their product would lose the digits that the basis's condition number costs.
        self._factors = right[kept].T, (left[:, kept] / values[kept]).T

    def rows(self, times: tuple[float, ...]) -> tuple[NewtonForm, np.ndarray, np.ndarray]:
        """The form for their shapes, its error in each, and the logarithms of their sizes."""
        shapes = replace(self._whole, times=times).shapes(self._bounds)
        values, (first, second) = shapes.function(self._points), self._factors
        coefficients = values @ first @ second
        errors = np.abs(coefficients @ self._checked_basis - shapes.function(self._checks))
        return replace(self._form, coefficients=coefficients), errors.max(axis=1), shapes.logs


@dataclass(frozen=True)
class SharedBasis:
    """A target whose solves give a basis for all the times of `whole`, which rise.

    Its one row is the shape at the last time, and is 1 at the lower bound.
    """

    whole: Decay | Growth

    def approximant(self, spectrum: SpectralBounds) -> RationalApproximant:
        """The poles are fitted to a few times, and then also to those that they serve worst."""
        whole, bounds, times = self.whole, spectrum.sharp_bounds, np.array(self.whole.times)
        places = np.searchsorted(times, np.geomspace(times[0], times[-1], AT_ONCE))
        chosen = np.union1d(places.clip(max=len(times) - 1), [0, len(times) - 1])
        origin = whole.shapes(bounds).origin
        for _ in range(MOST_ROUNDS):
            shapes = replace(whole, times=tuple(times[chosen])).shapes(bounds)
            form, error = fit_newton_form(shapes.function, bounds, whole.tolerance, origin)
            errors, envelope = self._measured(BasisFit(whole, form, bounds), bounds)
            missed = np.setdiff1d(np.flatnonzero(errors > 2 * max(whole.tolerance, error)), chosen)
            if not len(missed):
                break
            worst = [part[errors[part].argmax()] for part in _parts(missed)]
            chosen = np.union1d(chosen, worst)
        return RationalApproximant((EnvelopeForm.of(form, envelope),), bounds, float(errors.max()))

    def _measured(self, fit: BasisFit, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        """The error at each time, and the largest gain of each solve."""
        errors, envelope = [], np.zeros(1)
        for batch in batches(self.whole.times):
            form, more, _ = fit.rows(batch)
            errors.append(more)
            envelope = np.maximum(envelope, form.gains(bounds).max(axis=0))
        return np.concatenate(errors), envelope


def _parts(indices: np.ndarray) -> list[np.ndarray]:
    return np.array_split(indices, min(AT_ONCE, len(indices)))
