"""Adaptive runs with product-form sources on the unit box, against mesh-free exact values.

    .venv/bin/python demos/truth.py [--part I/N] [--only TEXT]

prints a line for each case and the range of estimate over true error. It fails if a run claims
a tolerance that it missed. All cases take about ten minutes on one rank.
"""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any

import exact
import numpy as np
import ufl
from firedrake import (
    DirichletBC,
    FiniteElement,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    VectorFunctionSpace,
    assemble,
)
from firedrake.petsc import PETSc
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.special import erf, erfc, expit, logit

import fracpar

NUMPY = SimpleNamespace(exp=np.exp, sin=np.sin, below=lambda x, a: 1.0 * (x < a))
UFL = SimpleNamespace(exp=ufl.exp, sin=ufl.sin, below=lambda x, a: ufl.conditional(x < a, 1, 0))
PROFILES: dict[str, Callable[[Any, Any], Any]] = {
    "one": lambda m, x: 1 + 0 * x,
    "falling": lambda m, x: 1 - x,
    "square": lambda m, x: x**2,
    "odd": lambda m, x: x - 0.49,  # its contributions nearly cancel
    "wave": lambda m, x: m.sin(9 * np.pi * x),
    "bump": lambda m, x: m.exp(-(((x - 0.3) / 0.05) ** 2)),
    "step": lambda m, x: m.below(x, 0.3),  # not on a line of any of the meshes
    "skin": lambda m, x: m.exp(-x / 2e-4) / 2e-4,  # between the boundary and any Gauss point
    "left": lambda m, x: 1 - x - m.exp(-x / exact.MU),
    "top": lambda m, x: x**2 - m.exp(-(1 - x) / exact.MU),
}


@dataclass(frozen=True)
class Case:
    profiles: str
    equation: str  # "epsilon" for reaction-diffusion, or "s"
    parameter: float
    goal: Any  # a name, or a point
    tolerance: float
    degree: int
    cells: int
    layers: int = 0

    def __str__(self) -> str:
        goal = self.goal if isinstance(self.goal, str) else "point"
        mesh = f"{self.cells}+{self.layers}" if self.layers else self.cells
        return (
            f"{self.profiles:18} {self.equation}={self.parameter:<7g} {goal:8} "
            f"η={self.tolerance:<6g} P{self.degree} from {mesh:<4}"
        )


def _cases(equation: str, rows: list[tuple[Any, ...]]) -> list[Case]:
    return [Case(row[0], equation, *row[1:]) for row in rows]


REACTION_DIFFUSION = _cases(
    "epsilon",
    [
        ("one", 1e-2, "flux", 1e-7, 1, 2),
        ("one", 1e-8, "flux", 1e-8, 2, 3),
        ("one", 1e-12, "gradient", 1e-9, 3, 1),
        ("wave", 1e-4, "flux", 1e-7, 2, 2),
        ("step", 1e-3, "integral", 1e-7, 1, 4),
        ("skin", 1e-2, "integral", 1e-5, 2, 4),
        ("odd", 1e-5, "flux", 1e-8, 1, 7),
        ("bump", 1e-6, (0.33,), 1e-5, 2, 2),
        ("one", 1e-6, "l2", 1e-4, 1, 5),
        ("one one", 1.0, "flux", 1e-5, 1, 2),
        ("one one", 1e-2, "flux", 1e-3, 1, 3),
        ("one one", 1e-4, "flux", 1e-4, 2, 2),
        ("one one", 1e-6, "flux", 1e-3, 1, 16),
        ("one one", 1e-8, "flux", 1e-3, 2, 4),
        ("one one", 1e-3, "flux", 1e-7, 4, 2),
        ("one one", 1e-5, "gradient", 3e-3, 2, 4),
        ("one one", 1e-6, "flux", 1e-6, 3, 2, 5),
        ("one one", 1e-3, "l2", 3e-3, 2, 4),
        ("odd one", 1e-3, "flux", 1e-5, 2, 4),
        ("odd odd", 1e-2, "integral", 1e-6, 2, 5),
        ("wave wave", 1e-3, "flux", 1e-5, 2, 2),
        ("wave one", 1e-2, "integral", 1e-4, 1, 3),
        ("bump bump", 1e-2, "flux", 1e-6, 1, 2),
        ("bump bump", 1e-4, "integral", 1e-6, 3, 4),
        ("step one", 1e-2, "flux", 1e-4, 2, 4),
        ("step step", 1e-3, "integral", 1e-4, 1, 8),
        ("skin one", 1e-1, "integral", 1e-3, 2, 4),
        ("left top", 1e-3, "flux", 1e-5, 2, 4),
        ("left top", 1e-5, "integral", 1e-5, 3, 3),
        ("falling square", 3e-3, "gradient", 1e-4, 2, 5),
        ("falling square", 1e-3, (0.05, 0.9), 1e-4, 2, 4),
        ("one one one", 1e-1, "flux", 1e-2, 1, 2),
        ("one one one", 1e-2, "flux", 1e-3, 2, 2),
        ("falling square one", 1e-3, "flux", 1e-2, 1, 3),
        ("falling square odd", 1e-1, "integral", 1e-5, 2, 2),
    ],
)
FRACTIONAL = _cases(
    "s",
    [
        *[
            ("one", s, "integral", 1e-7, 2, 4)
            for s in (0.001, 0.01, 0.1, 0.25, 0.5, 0.75, 0.99, 1.5)
        ],
        ("one", 0.01, "integral", 1e-5, 1, 2),
        ("one", 0.001, "integral", 1e-7, 5, 2),
        ("one", 0.01, "l2", 1e-3, 2, 4),
        ("one", 0.25, "l2", 1e-4, 4, 2),
        ("one", 0.75, "flux", 1e-3, 2, 4),
        ("one", 0.9, "flux", 1e-3, 1, 4),
        ("left", 0.3, "flux", 1e-2, 3, 4),
        ("skin", 0.1, "integral", 1e-4, 2, 4),
        ("step", 0.05, "integral", 1e-6, 2, 4),
        ("one one", 0.001, "integral", 3e-3, 2, 8),
        ("one one", 0.01, "integral", 1e-2, 1, 4),
        ("one one", 0.1, "integral", 1e-3, 3, 2),
        ("one one", 0.25, "integral", 1e-3, 1, 4),
        ("one one", 0.5, "integral", 1e-5, 2, 4),
        ("one one", 0.75, "integral", 1e-6, 3, 3),
        ("one one", 0.99, "integral", 1e-7, 2, 4),
        ("one one", 1.5, "integral", 1e-6, 2, 2),
        ("one one", 0.01, "integral", 1e-5, 3, 2, 7),
        ("one one", 0.1, "l2", 5e-2, 2, 4),
        ("one one", 0.5, "l2", 1e-3, 1, 4),
        ("one one", 0.9, "flux", 1e-2, 2, 4),
        *[("one one", s, (0.5, 0.5), 1e-4, 2, 4) for s in (0.001, 0.1, 0.5, 0.99)],
        *[("left top", s, "integral", 1e-5, 2, 8) for s in (0.001, 0.01, 0.1, 0.5, 0.99)],
        *[("left top", s, (0.05, 0.95), 1e-4, 2, 8) for s in (0.001, 0.1, 0.5, 0.99)],
        ("left top", 0.1, "flux", 0.3, 2, 8),
        ("wave wave", 0.3, "integral", 1e-5, 2, 2),
        ("wave one", 0.3, "l2", 1e-2, 1, 2),
        ("odd one", 0.2, "integral", 1e-4, 2, 4),
        ("step step", 0.3, "integral", 1e-4, 2, 4),
        ("one one one", 0.01, "integral", 1e-1, 2, 2),
        ("one one one", 0.5, "integral", 1e-2, 1, 2),
        ("one one one", 0.99, "integral", 1e-4, 2, 2),
    ],
)


def _profiles(names: str) -> list[Any]:
    return [lambda x, name=name: PROFILES[name](NUMPY, x) for name in names.split()]


@cache
def _heat(names: str, point: tuple[float, ...] | None = None) -> np.ndarray:
    return exact.heat(_profiles(names), point)


def true_value(case: Case) -> float:
    heat = _heat(case.profiles, None if isinstance(case.goal, str) else case.goal)
    is_flux = case.goal in ("flux", "gradient")
    if case.equation == "epsilon":
        return (exact.reaction_diffusion_flux if is_flux else exact.resolvent)(heat, case.parameter)
    return (exact.fractional_flux if is_flux else exact.fractional)(heat, case.parameter)


def _heat_table(name: str, x: np.ndarray) -> np.ndarray:
    """[time, x] for the two profiles whose heat flow has a closed form."""
    times = exact.TIMES[:, None]
    if name == "wave":
        return np.exp(-81 * np.pi**2 * times) * np.sin(9 * np.pi * x)
    assert name == "one"
    modes = np.pi * np.arange(1, 160, 2)
    series = 4 / modes * np.exp(-(modes**2) * times) @ np.sin(np.outer(modes, x))
    images = erf(x / np.sqrt(4 * times)) - erfc((1 - x) / np.sqrt(4 * times))
    return np.where(times > exact.SWITCH, series, images)


def true_l2_error(case: Case, u: Any) -> float:
    """Against the exact solution, tabulated on a grid that is graded toward the boundary."""
    rule = exact.fractional if case.equation == "s" else exact.resolvent
    weights = np.array([rule(unit, case.parameter) for unit in np.eye(len(exact.TIMES))])
    grid = np.linspace(-24, 24, 2400)
    tables = [_heat_table(name, expit(grid)) for name in case.profiles.split()]
    mesh = u.function_space().mesh()
    element = FiniteElement("Quadrature", mesh.ufl_cell(), 16, quad_scheme="default")
    coordinates = Function(VectorFunctionSpace(mesh, element)).interpolate(SpatialCoordinate(mesh))
    points = np.clip(logit(coordinates.dat.data_ro.reshape(-1, len(tables))), -24, 24)
    truth = Function(FunctionSpace(mesh, element))
    if len(tables) == 1:
        truth.dat.data[:] = CubicSpline(grid, weights @ tables[0])(points[:, 0])
    else:
        spline = RectBivariateSpline(grid, grid, tables[0].T * weights @ tables[1])
        truth.dat.data[:] = spline.ev(*points.T)
    return math.sqrt(assemble((u - truth) ** 2 * ufl.dx(degree=16)))


def run(case: Case, max_unknowns: int = 120_000) -> tuple[Any, bool, float]:
    """The result, whether it claims the tolerance, and its true error."""
    names = case.profiles.split()

    def problem(mesh: Any) -> tuple[Any, Any]:
        V, x = FunctionSpace(mesh, "CG", case.degree), SpatialCoordinate(mesh)
        A = fracpar.EllipticOperator(V, bcs=DirichletBC(V, 0, "on_boundary"))
        source = math.prod(PROFILES[name](UFL, x[axis]) for axis, name in enumerate(names))
        kind = fracpar.FractionalSolver if case.equation == "s" else fracpar.ReactionDiffusionSolver
        return kind(A, case.parameter, solver_parameters="direct" if case.layers else None), source

    goal = fracpar.Flux(gradient=True) if case.goal == "gradient" else case.goal
    try:
        claims = True
        result = fracpar.solve_adaptively(
            problem,
            fracpar.box_mesh([case.cells] * len(names), layers=case.layers),
            goal=fracpar.PointValue(goal) if isinstance(goal, tuple) else goal,
            tolerance=case.tolerance,
            max_steps=40,
            max_unknowns=max_unknowns,
        )
    except fracpar.ToleranceError as error:
        result, claims = error.result, False
    if case.goal == "l2":
        return result, claims, true_l2_error(case, result.solution)
    values = [result.value, result.steps[-1].value]
    if case.goal == "integral":
        values.append(assemble(result.solution * ufl.dx))
    return result, claims, max(abs(value - true_value(case)) for value in values)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", default="1/1", help="run every Nth case, from the Ith")
    parser.add_argument("--only", default="", help="run the cases whose line holds this text")
    arguments = parser.parse_args()
    PETSc.Options()["options_left"] = False  # it takes our flags for misspelt ones of its own
    part, parts = (int(number) for number in arguments.part.split("/"))
    cases = [case for case in REACTION_DIFFUSION + FRACTIONAL if arguments.only in str(case)]
    warnings.simplefilter("ignore", fracpar.FracparWarning)
    ratios, false_claims = [], 0
    for case in cases[part - 1 :: parts]:
        started = time.perf_counter()
        result, claims, error = run(case)
        verdict = (
            "stopped at a limit" if not claims else "met" if error <= case.tolerance else "FALSE"
        )
        false_claims += verdict == "FALSE"
        ratios.append(result.error_estimate / max(error, 1e-300))
        print(
            f"{case} {len(result.steps):2} meshes {result.steps[-1].unknowns:6} unknowns  error "
            f"{error:.1e}  estimate/error {ratios[-1]:7.2f}  {verdict}  "
            f"{time.perf_counter() - started:.0f} s",
            flush=True,
        )
    low, middle, high = np.percentile(ratios, [0, 50, 100])
    print(
        f"{len(ratios)} cases, {false_claims} false claims; "
        f"estimate/error from {low:.2f} to {high:.3g}, median {middle:.2f}"
    )
    return 1 if false_claims else 0


if __name__ == "__main__":
    sys.exit(main())
