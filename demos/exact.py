"""Mesh-free reference values for A = -Laplace on the unit box, u = 0 on its boundary.

For f(x) = f_1(x_1) ... f_d(x_d) the heat semigroup factorises, and both A^-s and
(I + eps A)^-1 are one-dimensional integrals of it. No finite element is involved,
so the values are an independent check.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import erfc, gamma

Profile = Callable[[np.ndarray], np.ndarray]
STEP = 0.2  # trapezoid step in log t
TIMES = np.exp(np.arange(-60.0, 4.0, STEP))
SWITCH = 1e-3  # below this time use images of the Gaussian, above it the sine series


def _panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(24)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


_HALF, _HALF_W = _panels(np.r_[0, 0.02 * 2.0 ** np.arange(-50, 0), np.linspace(0.02, 0.5, 25)])
_X, _W = np.r_[_HALF, 1 - _HALF], np.r_[_HALF_W, _HALF_W]
_MODES = np.pi * np.arange(1, 81)


def _series(f: Profile, t: float) -> np.ndarray:
    return 2 * np.sin(np.outer(_MODES, _X)) @ (_W * f(_X)) * np.exp(-(_MODES**2) * t)


def heat_integral(f: Profile, t: float) -> float:
    """Integral over (0, 1) of exp(-tA) f."""
    if t > SWITCH:
        return float(_series(f, t) @ ((1 - np.cos(_MODES)) / _MODES))
    lost = erfc(_HALF / (2 * np.sqrt(t))) * (f(_HALF) + f(1 - _HALF))
    return float(_W @ f(_X) - _HALF_W @ lost)


def heat_value(f: Profile, t: float, x: float) -> float:
    """Value at x of exp(-tA) f, for f smooth on (0, 1)."""
    if t > SWITCH:
        return float(_series(f, t) @ np.sin(_MODES * x))
    width = 2 * np.sqrt(t)
    cuts = [c for c in (-x / width, (1 - x) / width) if abs(c) < 7]
    z, w = _panels(np.sort(np.r_[np.linspace(-7, 7, 57), cuts]))
    y = x + width * z
    odd = np.where((y < 0) | (y > 1), -1.0, 1.0) * f(np.where(y > 1, 2 - y, np.abs(y)))
    return float(w @ (np.exp(-(z**2)) * odd) / np.sqrt(np.pi))


def heat(fs: Sequence[Profile], point: Sequence[float] | None = None) -> np.ndarray:
    """exp(-tA) f at TIMES: its value at `point`, or its integral over the box."""
    if point is None:
        return np.prod([[heat_integral(f, t) for t in TIMES] for f in fs], axis=0)
    return np.prod(
        [[heat_value(f, t, x) for t in TIMES] for f, x in zip(fs, point, strict=True)], axis=0
    )


def fractional(h: np.ndarray, s: float) -> float:
    """The functional of A^-s f, from the same functional `h` of the semigroup."""
    decay = np.exp(-20 * TIMES)  # subtracted so that the integrand vanishes at t = 0
    return float(h[0] * 20.0**-s + STEP * np.sum(TIMES**s * (h - h[0] * decay)) / gamma(s))


def resolvent(h: np.ndarray, eps: float) -> float:
    """The functional of (I + eps A)^-1 f."""
    return float(STEP * np.sum(TIMES / eps * np.exp(-TIMES / eps) * h))


def first_step_flux(h: np.ndarray, flux_f: float, s: float, tau: float) -> float:
    """Boundary flux after one Crank-Nicolson pseudo-time step, delta = 2 pi^2."""
    delta = 2 * np.pi**2
    top, bottom = tau * (1 - s) / 2, tau * (1 + s) / 2
    pole = delta / bottom - delta
    limit = top / bottom
    residue = delta * (1 - limit) / bottom
    return delta**-s * (limit * flux_f + residue * (h[0] - resolvent(h, 1 / pole)))


MU = 1e-2
ONE = [np.ones_like]
SMOOTH = [lambda x: 1 - x, lambda y: y**2]
LAYER = [lambda x: 1 - x - np.exp(-x / MU), lambda y: y**2 - np.exp(-(1 - y) / MU)]
LAYER_FLUX = (1 / MU) * (1 / 3 - MU) + (1 / MU - 2) * (1 / 2 - MU)  # of the source itself


def reaction_diffusion_flux(h: np.ndarray, eps: float) -> float:
    """What the source puts in and the reaction does not take out."""
    return float(h[0] - resolvent(h, eps))


def fractional_flux(h: np.ndarray, s: float) -> float:
    """The integral of A^(1-s) f, where it is finite."""
    lost = h[0] - h  # to the boundary, by time t
    # Before `start` rounding hides the loss; there it grows like a power of t.
    start = int(np.argmax(np.abs(lost) > 1e-7 * abs(h[0])))
    terms = TIMES ** (s - 1) * lost
    early = terms[start] / (terms[start + 1] / terms[start] - 1)
    late = terms[-1] / np.expm1(STEP * (1 - s))
    return float((1 - s) * STEP * (early + terms[start:].sum() + late) / gamma(s))
