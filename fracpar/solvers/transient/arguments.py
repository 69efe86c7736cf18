"""Checks of the times and the steps that a user asks for."""

from collections.abc import Iterable

from fracpar.errors import InputError
from fracpar.solvers.transient.adaptive import TIME_TOLERANCE
from fracpar.solvers.transient.source import is_varying
from fracpar.validation.numbers import checked_count, checked_number, listed

Stepping = tuple[int | None, float]  # the number of equal steps, or else the time tolerance


def checked_times(times: float | Iterable[float]) -> list[float]:
    wanted = [checked_number("A time", each, strict=False) for each in listed(times)]
    if max(wanted, default=0) == 0:
        raise InputError("Give at least one time after 0.")
    return wanted


def checked_stepping(source: object, steps: int | None, time_tolerance: float | None) -> Stepping:
    if steps is not None:
        if not is_varying(source):
            raise InputError("Give steps only if the source is a function of (t, u).")
        if time_tolerance is not None:
            raise InputError("Give steps or time_tolerance, not both.")
        return checked_count("steps", steps), TIME_TOLERANCE
    if time_tolerance is None:
        return None, TIME_TOLERANCE
    if (tolerance := checked_number("time_tolerance", time_tolerance)) >= 1:
        raise InputError(f"time_tolerance is relative, and must be below 1; it is {tolerance:g}.")
    return None, tolerance
