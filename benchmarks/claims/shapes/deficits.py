"""The resolvents of the shapes, through the deficit v = 1 - d (A + d)⁻¹1, for many d > 0.

v solves Δv = dv, and is 1 on Dirichlet walls. Its integral is also the resolvent's whole flux.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import erfc

from claims.case import DIRICHLET, NEUMANN
from claims.quadrature import gauss
from claims.shapes.bessel import DECAYING, GROWING, PATH, PATH_WEIGHTS, SINH, Lommel, modified
from claims.shapes.case import ALTITUDE, Shape

Point = tuple[float, ...]
DECAY = 36  # e-foldings after which a series ends
LARGEST_LOGARITHM = 60


def deficit(shape: Shape, point: Point | None, d: np.ndarray) -> np.ndarray:
    """v at the point, or without one its integral.

    The cost grows as a point nears the arc of a sector, or the side of a prism.
    """
    if shape.height:
        return _of_prism(shape, point, d)
    rates = np.sqrt(d)
    if shape.base == "triangle":
        if point is not None:
            return across_triangle(triangle_coordinates(np.array(point)), d).sum(axis=1)
        return 3 * (1 / np.tanh(rates * ALTITUDE / 2) - 2 / (rates * ALTITUDE)) / rates
    if shape.base == "disc" and shape.degrees and shape.sides[0] != NEUMANN:
        return _of_sector(shape, point, rates)
    if point is not None:
        return along_radius(shape, np.array([math.hypot(*point)]), d)[:, 0]
    solid_angle = shape.dimension * shape.volume / (1 - shape.hole**shape.dimension)
    return solid_angle * Radial(shape, np.zeros(1), rates).moment()[:, 0]


def triangle_coordinates(points: np.ndarray) -> np.ndarray:
    """The barycentric ones, along the last axis."""
    x, y = points[..., 0], points[..., 1] / ALTITUDE
    return np.stack([y, x - y / 2, 1 - x - y / 2], axis=-1)


def across_triangle(t: np.ndarray, d: np.ndarray) -> np.ndarray:
    """The sum of this over a point's three coordinates is v, as that of 1 - 2t is 1."""
    rates = np.sqrt(d)[:, None] * ALTITUDE
    return (np.expm1(-rates * (1 - t)) - np.expm1(-rates * t)) / np.expm1(-rates)


def along_radius(shape: Shape, radii: np.ndarray, d: np.ndarray) -> np.ndarray:
    """v by d and radius, where it depends on no angle."""
    return Radial(shape, np.zeros(1), np.sqrt(d)).from_walls(radii)[0]


class Radial:
    """The modes of v, by rate and order: Lommel's P, plus what the round walls add to it."""

    def __init__(self, shape: Shape, orders: np.ndarray, rates: np.ndarray) -> None:
        self._shape, self._orders, self._rates = shape, orders, rates[:, None]
        self._lommel = Lommel(orders, rates)
        self._walls = [(1.0, GROWING, shape.outer), (shape.hole, DECAYING, shape.inner)]
        self._walls = self._walls[: 2 if shape.hole else 1]
        self._traces = [self._lommel.at(r) for r, *_ in self._walls]
        self._bases = [self._basis(r) for r, *_ in self._walls]
        rows = []
        for (_, normal, alpha), (p, slope), basis in zip(
            self._walls, self._traces, self._bases, strict=True
        ):
            of_value, of_slope = (1, 0) if alpha == DIRICHLET else (alpha, normal)
            row = [of_value * f + of_slope * df for f, df in [*basis, (1 - p, -slope)]]
            rows.append(np.stack(row, axis=-1))
        system = np.stack(rows, axis=-2)
        self._amplitudes = np.linalg.solve(system[..., :-1], system[..., -1:])[..., 0]

    def _basis(self, r: np.ndarray | float) -> list[tuple[np.ndarray, np.ndarray]]:
        half, pairs = (self._shape.dimension - 2) / 2, []
        for anchor, kind, _ in self._walls:
            value, slope = modified(kind, self._orders + half, self._rates, r, anchor)
            spread = (anchor / r) ** half
            pairs.append((spread * value, spread * (slope - half * value / r)))
        return pairs

    def _combined(self, basis: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        return sum(self._amplitudes[..., i] * np.array(pair) for i, pair in enumerate(basis))

    def from_walls(self, r: np.ndarray | float) -> np.ndarray:
        """v - P and its slope."""
        return self._combined(self._basis(r))

    def moment(self) -> np.ndarray:
        """∫v rⁿ⁻¹ dr, by Green's identity with 1 - P."""
        total = 0
        for (r, normal, _), (p, slope), basis in zip(
            self._walls, self._traces, self._bases, strict=True
        ):
            added, added_slope = self._combined(basis)
            flow = ((1 - p) * added_slope + slope * added) * r ** (self._shape.dimension - 1)
            total = total + normal * (self._lommel.moment(r) + flow / self._rates**2)
        return total


def odd_rule() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for the sum over odd n of an analytic term that falls like 1/n².

    The terms fade out smoothly, and an integral takes over. Poisson's formula bounds the error.
    """
    first, (middle, widths) = np.arange(1.0, 52, 2), gauss(np.linspace(1, 53, 8))
    logarithms, steps = gauss(np.arange(math.log(53), LARGEST_LOGARITHM + 2, 2), 12)
    fading = [erfc((first - 27) / 4) / 2, erfc((27 - middle) / 4) / 4 * widths]
    far = np.exp(logarithms)
    return np.r_[first, middle, far], np.r_[*fading, far * steps / 2]


def _of_sector(shape: Shape, point: Point | None, rates: np.ndarray) -> np.ndarray:
    angle = math.radians(shape.degrees)
    mirrored = angle * (2 if shape.sides[1] == NEUMANN else 1)
    if point is None:
        n, weights = odd_rule()
        moments = Radial(shape, n * np.pi / mirrored, rates).moment()
        return moments @ (weights * 8 * angle / (n * np.pi) ** 2)
    r, phase = math.hypot(*point), math.atan2(point[1], point[0]) % math.tau * math.pi / mirrored
    gap = min(-math.log(r), math.log(r / shape.hole) if shape.hole else math.inf)
    n = np.arange(1, DECAY / gap * mirrored / np.pi + 2, 2)
    from_arcs = Radial(shape, n * np.pi / mirrored, rates).from_walls(r)[0]
    # The modes' P add up to v in the endless wedge, as a geometric series under the integral.
    t, sine = PATH * np.pi / mirrored, math.sin(phase)
    q = np.exp(-t)
    series = 4 / mirrored * q * (1 + q**2) * sine / (np.expm1(-2 * t) ** 2 + (2 * q * sine) ** 2)
    wedge = np.exp(1j * r * np.outer(rates, SINH)) @ (series * PATH_WEIGHTS)
    return wedge.real + from_arcs @ (4 / (n * np.pi) * np.sin(n * phase))


def _of_prism(shape: Shape, point: Point | None, d: np.ndarray) -> np.ndarray:
    """Each mode along the axis adds its eigenvalue to the section's d."""
    section, rates = replace(shape, height=0), np.sqrt(d)
    mirrored = shape.height * (2 if shape.ends[1] == NEUMANN else 1)
    logarithms = np.arange(2 * math.log(math.pi / mirrored) - 0.5, LARGEST_LOGARITHM, 0.2)
    table = deficit(section, point and point[:2], np.exp(logarithms))
    if point is None:
        n, weights = odd_rule()
        weights = weights * 8 * shape.height / (n * np.pi) ** 2
        from_ends = shape.volume * np.tanh(rates * mirrored / 2) / (rates * mirrored / 2)
    else:
        largest = logarithms[np.flatnonzero(abs(table) > 1e-11).max(initial=0)]
        n = np.arange(1, math.exp(largest / 2) * mirrored / np.pi + 2, 2)
        weights = 4 / (n * np.pi) * np.sin(n * np.pi * point[2] / mirrored)
        from_ends = np.exp(-rates * point[2]) + np.exp(-rates * (mirrored - point[2]))
        from_ends /= 1 + np.exp(-rates * mirrored)
    raised = d[:, None] + (n * np.pi / mirrored) ** 2
    values = make_interp_spline(logarithms, table, 9)(np.minimum(np.log(raised), logarithms[-1]))
    return from_ends + d * (values / raised @ weights)
