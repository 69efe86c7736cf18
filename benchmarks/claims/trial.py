"""Run a case, and judge its claim."""

import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fracpar
from claims.case import Case
from claims.measure import solution_error
from claims.outcome import FALSE, MET, RAISED, STOPPED, Outcome
from claims.posing import Posed
from claims.reference import reference

MAX_STEPS, MAX_UNKNOWNS = 40, 40_000


def run(case: Case, layers: bool = True) -> Outcome:
    exact, posed, model = reference(case), Posed(case), case.model
    tolerance = exact.size * 10**-case.digits
    result, outcome = attempt(
        partial(Outcome, case.seed, model.family, model.dimension, str(case)),
        exact.value,
        tolerance,
        lambda: fracpar.solve_adaptively(
            posed.problem,
            posed.mesh(),
            goal=posed.goal(),
            tolerance=tolerance * abs(posed.goal_unit),
            layers=layers,
            max_steps=MAX_STEPS,
            max_unknowns=MAX_UNKNOWNS,
        ),
    )
    if result is None:
        return outcome
    values = np.array([result.value, result.steps[-1].value]) / posed.goal_unit
    own = solution_error(posed, result.solution, exact.value)
    true_error = float(np.max([own, *abs(values - exact.value)]))
    return judged(outcome, result, true_error, abs(posed.goal_unit))


def attempt(
    named: Callable[..., Outcome], exact: float, tolerance: float, solve: Callable[[], Any]
) -> tuple[Any, Outcome]:
    """The adaptation's result, if any, and its outcome before the true error is known."""
    result, verdict, message, started = None, MET, "", time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fracpar.FracparWarning)
        try:
            result = solve()
        except fracpar.ToleranceError as error:
            result, verdict, message = error.result, STOPPED, str(error)
        except Exception as error:  # the summary lists it, and the command fails
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{Path(frame.filename).name}:{frame.lineno}"
            verdict, message = RAISED, f"{type(error).__name__} at {place}: {error}"
    outcome = named(
        verdict,
        exact,
        tolerance,
        time.perf_counter() - started,
        message=" ".join(message.split()),
        warnings=tuple(sorted({str(warning.message) for warning in caught})),
    )
    # A failed linear solve leaves a field or nothing.
    return result if hasattr(result, "steps") else None, outcome


def judged(outcome: Outcome, result: Any, true_error: float, unit: float) -> Outcome:
    is_false = outcome.verdict == MET and not true_error <= outcome.tolerance
    return replace(
        outcome,
        verdict=FALSE if is_false else outcome.verdict,
        error=true_error,
        estimate=float(result.error_estimate / unit),
        meshes=len(result.steps),
        unknowns=int(result.steps[-1].unknowns),
    )
