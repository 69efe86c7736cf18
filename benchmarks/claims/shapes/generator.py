"""From a seed to a case on a shape."""

import math
from dataclasses import replace

from claims.case import (
    DIRICHLET,
    NEUMANN,
    Equation,
    Goal,
    Integral,
    Norm,
    Outflow,
    Power,
    Probe,
    ReactionDiffusion,
)
from claims.draws import Draws, rounded
from claims.shapes.case import ALTITUDE, FIXED, Placement, Shape, ShapeCase

PLANE = ("disc", "sector", "annulus", "triangle", "sector", "arch", "sector")
SOLID = ("ball", "cylinder", "prism", "shell", "half ball", "tube")
FIRST_SEED = 10**6  # apart from the draws of the boxes
MIXED = (DIRICHLET, NEUMANN)
LEAST_FLUX_EXPONENT = 0.75


def generate(seed: int) -> ShapeCase:
    """The families take turns, so that a short range has them all. Each fifth case is in 3D."""
    draws, (solids, place) = Draws(FIRST_SEED + seed), divmod(seed, 5)
    family = SOLID[solids % len(SOLID)] if place == 4 else PLANE[(seed - solids) % len(PLANE)]
    shape, equations = _shape(draws, family), _equations(draws)
    if draws.chance(0.45 if shape.dimension == 2 else 0.25):
        shape = _with_other_walls(draws, shape)
    goal = _goal(draws, shape, equations)
    lowest = 3 if family == "triangle" else 2  # a single cell needs a node inside it
    degree = draws.whole(lowest, 6 - shape.dimension) if draws.chance(0.2) else "auto"
    case = ShapeCase(seed, shape, equations, goal, _placement(draws, shape), degree)
    return replace(case, digits=round(draws.uniform(*_digits(case)), 2))


def _shape(draws: Draws, family: str) -> Shape:
    hole = round(draws.uniform(0.2, 0.7), 2)
    degrees = draws.among(draws.whole(20, 85), draws.whole(95, 175), 180, 270)
    degrees = draws.whole(190, 345) if draws.chance(0.35) else degrees
    height = round(draws.scale(0.5, 2), 2)
    return {
        "disc": Shape("disc"),
        "annulus": Shape("disc", hole),
        "sector": Shape("disc", degrees=degrees),
        "arch": Shape("disc", hole, degrees),
        "triangle": Shape("triangle"),
        "ball": Shape("ball"),
        "shell": Shape("ball", hole),
        "half ball": Shape("ball", degrees=180),
        "cylinder": Shape("disc", height=height),
        "tube": Shape("disc", hole, height=height),
        "prism": Shape("disc", 0, degrees, height),
    }[family]


def _with_other_walls(draws: Draws, shape: Shape) -> Shape:
    """Some wall stays a Dirichlet one, unless the only wall is a Robin one."""
    robin = draws.scale(1, 100)
    options = [{"outer": robin}]
    if shape.base == "triangle":
        return shape
    if shape.hole:
        options += [{"inner": NEUMANN}, {"inner": robin}, {"outer": NEUMANN}]
    if shape.degrees and shape.base == "disc":
        options += [{"sides": MIXED}] * 3 + [{"sides": (NEUMANN, NEUMANN)}, {"outer": NEUMANN}]
    if shape.height:
        options += [{"ends": MIXED}] * 2
    return replace(shape, **draws.among(*options))


def _equations(draws: Draws) -> tuple[Equation, ...]:
    def exponent() -> float:
        usual = draws.among(0.01, 0.1, 0.25, 0.5, 0.75, 1.0, 1.5)
        return draws.among(usual, usual, draws.scale(0.01, 0.2), draws.uniform(0.2, 1.5))

    kind = draws.weighted({"power": 5, "list": 1.5, "shift": 1.5, "reaction": 2})
    if kind == "reaction":
        return (ReactionDiffusion(draws.among(1e-8, *[draws.scale(1e-8, 0.1)] * 4)),)
    if kind == "shift":
        return (Power(draws.among(0.01, 0.1, 0.5, 0.75, 0.9, 1.0), draws.scale(0.1, 100)),)
    return tuple(map(Power, sorted({exponent() for _ in range(3 if kind == "list" else 1)})))


def _least_exponent(equations: tuple[Equation, ...]) -> float:
    return min(getattr(equation, "s", 1) for equation in equations)


def _goal(draws: Draws, shape: Shape, equations: tuple[Equation, ...]) -> Goal:
    s = _least_exponent(equations)
    has_profile = shape.dimension == 2 and (not shape.degrees or shape.sides[0] == NEUMANN)
    kind = draws.weighted(
        {
            "integral": 5,
            "probe": 3,
            "flux": 4 * (s >= LEAST_FLUX_EXPONENT),
            "l2": 10 * (has_profile and s >= 0.25),
        }
    )
    if kind == "probe":
        return Probe(tuple(rounded(x, 12) for x in _point(draws, shape)))
    return {"integral": Integral(()), "flux": Outflow(()), "l2": Norm()}[kind]


def _point(draws: Draws, shape: Shape) -> list[float]:
    """STEP files have twelve digits, which limits how near a wall u is known."""
    near = draws.scale(1e-4 if shape.dimension == 2 else 0.02, 0.05)
    across, along, up = (draws.uniform(0.1, 0.9) for _ in range(3))
    kind = draws.weighted({"anywhere": 3, "wall": 3, "side": 3 * bool(shape.degrees)})
    if shape.base == "triangle":
        y = near if kind == "wall" else across
        return [y / 2 + along * (1 - y), y * ALTITUDE]
    if kind == "wall":  # at a sector's apex too
        near = max(near, 0.02) if shape.degrees else near
        across = near if (shape.hole or shape.degrees) and draws.chance(0.5) else 1 - near
    if kind == "side":
        along = near if shape.sides == FIXED or draws.chance(0.5) else 1 - near
    r, angle = shape.hole + (1 - shape.hole) * across, math.radians(shape.degrees or 360) * along
    if shape.base == "ball":
        level = r * math.sqrt(1 - up**2)
        return [level * math.cos(angle), level * math.sin(angle), r * up]
    return [r * math.cos(angle), r * math.sin(angle), up * shape.height][: shape.dimension]


def _placement(draws: Draws, shape: Shape) -> Placement:
    suffix = draws.weighted({".step": 2, ".brep": 1, ".msh": 3 * (shape.base == "triangle")})
    if draws.chance(0.2):
        return Placement(suffix)
    turn, offset = ([draws.uniform(-reach, reach) for _ in range(3)] for reach in (1.8, 5))
    if shape.dimension == 2:
        turn[:2], offset[2] = [0, 0], 0
    return Placement(suffix, draws.scale(0.01, 1000), tuple(turn), tuple(offset))


def _digits(case: ShapeCase) -> tuple[float, float]:
    """The range to draw from. Like that of the boxes, it never looks at a run."""
    most = {Integral: 7, Probe: 5.5, Outflow: 5.5, Norm: 4}[type(case.goal)]
    if case.shape.dimension == 3:
        most = 3
    if isinstance(case.goal, Outflow):  # the innermost layer's thickness to the power 2s - 1
        most = min(most, 7 * (2 * _least_exponent(case.equations) - 1))
    if case.degree != "auto":
        most = min(most, case.degree + (0.5 if isinstance(case.goal, Integral) else 0))
    return (2 if case.shape.dimension == 3 else min(3, most - 0.5)), most
