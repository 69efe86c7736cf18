"""What pyadjoint may see. fracpar's own assemblies and assignments are never on the tape."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from pyadjoint import continue_annotation, stop_annotating

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def untaped(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with stop_annotating():
            return function(*args, **kwargs)

    return wrapper


@contextmanager
def annotating() -> Iterator[None]:
    """For a user's function that is called from within an untaped one."""
    with stop_annotating():  # which puts the switch back as it was
        continue_annotation()
        yield
