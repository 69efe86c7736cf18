"""One value of a case file, and its conversion to the type that its key takes."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from fracpar.errors import InputError
from fracpar.expressions.expression import Expression
from fracpar.validation.spelling import INVISIBLE, did_you_mean, match, quote, shorten

Tag = int | str
"""A region or boundary part: its number, or its name in the mesh file."""

MAX_COUNT = 2**31 - 1

_NOT_IN_PATHS = re.compile("[\0-\x1f\ud800-\udfff]")
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}

Entry = TypeVar("Entry")


@dataclass
class Context:
    """What all values of one case share."""

    path: Path
    overridden: set[str] = field(default_factory=set)
    parameters: dict[str, float] = field(default_factory=dict)
    fields: list[str] = field(default_factory=list)
    fitted: tuple[str, ...] = ()  # the parameters that [observations] is to find
    used_names: set[str] = field(default_factory=set)

    def where(self, key: str) -> str:
        from_command = re.sub(r"\[\d+\]", "", key) in self.overridden
        return f"{self.path}: {shorten(key)}" + " (from --set)" * from_command


@dataclass(frozen=True)
class Value:
    raw: Any
    key: str
    context: Context
    hint: str = ""

    @property
    def where(self) -> str:
        return self.context.where(self.key)

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.where}: {message}{self.hint}")

    def refuse(self, wanted: str) -> NoReturn:
        self.fail(f"{quote(self.raw)} is not accepted. Give {wanted}.")

    def expression(self, variables: Collection[str], wanted: str = "") -> Expression:
        """A number, or an expression of the parameters, and of `variables` with the fields."""
        if isinstance(self.raw, bool) or not isinstance(self.raw, int | float | str):
            self.refuse(wanted or "a number, or an expression in quotes")
        if not isinstance(self.raw, str):
            if not abs(self.raw) <= 1e308:
                self.refuse("a finite number, up to 1e308")
            return Expression.from_number(self.raw, self.where)
        fields = self.context.fields
        expression = Expression.parse(self.raw, self.where, self.context.parameters, fields)
        self.context.used_names |= expression.parameters | expression.variables
        for name in sorted(expression.variables - {*variables, *(fields if variables else ())}):
            allowed = ", ".join([*variables, "numbers"])
            message = f"{quote(self.raw)} cannot depend on {name}. Use {allowed} and parameters."
            if variables and name in "tu":
                message += f' Terms in {name} go into the source of "fractional-diffusion".'
            elif variables:
                message += f" The box has no {name} direction."
            self.fail(message)
        return expression

    def number(self, at_least: float = -math.inf, at_most: float = math.inf) -> float:
        number = self.expression((), "a number").constant
        assert number is not None
        if not at_least <= number <= at_most:
            limit = f"from {at_least:g} to {at_most:g}"
            self.refuse(f"a number {limit if at_most < math.inf else f'of at least {at_least:g}'}")
        return number

    def positive(self, at_most: float = math.inf) -> float:
        number = self.number()
        if not 0 < number <= at_most:
            self.refuse("a number above 0" + f" and at most {at_most:g}" * (at_most < math.inf))
        return number

    def integer(self, at_least: int, at_most: int = MAX_COUNT) -> int:
        wanted = f"a whole number from {at_least} to {at_most}"
        # Digits do not go through a float, which would round a large seed.
        if type(self.raw) is int:
            whole = self.raw
        elif isinstance(self.raw, str) and re.fullmatch(r"[0-9]{1,30}", self.raw.strip()):
            whole = int(self.raw.strip())
        else:
            number = self.number()
            whole = round(number)
            if abs(number - whole) > 4 * math.ulp(number) or abs(number) > 2**48:
                self.refuse(wanted)
        if not at_least <= whole <= at_most:
            self.refuse(wanted)
        return whole

    def boolean(self) -> bool:
        word = self.raw.strip().lower() if isinstance(self.raw, str) else quote(self.raw)
        if word not in _TRUTH:
            self.refuse("true or false")
        return _TRUTH[word]

    def choice(self, choices: Iterable[str]) -> str:
        listed = "one of " + ", ".join(map(quote, choices))
        if not isinstance(self.raw, str):
            self.refuse(listed)
        chosen = match(self.raw, choices)
        if chosen is None:
            hint = did_you_mean(self.raw, choices)
            self.fail(f"{quote(self.raw)} is not known.{hint} Give {listed}.")
        return chosen

    def path(self, wanted: str) -> tuple[Path, str]:
        """From the case file's folder; and as it is typed, but with slashes."""
        if not isinstance(self.raw, str) or not self.raw.strip() or _NOT_IN_PATHS.search(self.raw):
            self.refuse(wanted)
        typed = self.raw.strip().replace("\\", "/")
        return self.context.path.parent / Path(os.path.expanduser(typed)), typed

    def name(self) -> str:
        """Of an array or a column in a file."""
        if not isinstance(self.raw, str) or not self.raw.strip():
            self.refuse("the name of an array or a column, in quotes")
        return self.raw.strip()

    def columns(self) -> tuple[str, ...]:
        """The names of those that hold coordinates."""
        if not 1 <= len(entries := self.entries()) <= 3:
            self.refuse('the names of 1 to 3 columns, such as ["east", "north"]')
        return tuple(entry.name() for entry in entries)

    def entries(self) -> list["Value"]:
        """The entries of a list. Any other value stands for a list of one."""
        if not isinstance(self.raw, list):
            return [self]
        hint = ""
        if len(self.raw) > 1 and all(type(entry) is int for entry in self.raw):
            hint = " (A decimal comma splits a number in two: write 0.5 for 0,5.)"
        return [
            Value(entry, f"{self.key}[{index}]", self.context, hint)
            for index, entry in enumerate(self.raw)
        ]

    def tag(self) -> Tag:
        """A region or boundary part: digits are its number, anything else is its name."""
        if isinstance(self.raw, str):
            name = self.raw.strip().strip(INVISIBLE)
            if not re.fullmatch("[0-9]*", name):
                return name
        elif type(self.raw) not in (int, float):
            self.refuse("a tag's number, or its name in quotes")
        return self.integer(0)

    def by_tag(self, convert: Callable[["Value"], Entry]) -> dict[Tag, Entry]:
        """The table {tag = value, ...}, with each value converted."""
        if not isinstance(self.raw, dict):
            self.refuse('a table of tags and values, such as {1 = 0.5, "left side" = "2*y"}')
        converted: dict[Tag, Entry] = {}
        for name, entry in self.raw.items():
            key = f"{self.key}.{name}"
            tag = Value(name, key, self.context).tag()
            if tag in converted:
                self.fail(f"{quote(tag)} is listed twice. Keep one.")
            converted[tag] = convert(Value(entry, key, self.context))
        return converted
