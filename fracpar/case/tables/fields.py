"""The [fields] table: names for data in files."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from fracpar.case.table import NOT_A_KEY, Entries, Settings, Table
from fracpar.case.tables.parameters import checked_name, parameter_name
from fracpar.case.values import Value
from fracpar.validation.spelling import did_you_mean, fold, match, quote

MAX_FIELDS = 100


@dataclass(frozen=True, kw_only=True)
class FieldSettings(Settings):
    """Of one field. They are the arguments of `read_field`."""

    file: Path
    name: str | None = None
    fill: float | Literal["nearest"] | None = None
    coordinates: tuple[str, ...] | None = None
    index: int | None = None
    component: int | None = None
    file_as_typed: str = field(metadata=NOT_A_KEY)

    def in_force(self) -> dict[str, object]:
        return super().in_force() | {"file": self.file_as_typed}


def declare_fields(table: Table) -> None:
    """Fill in `table.context.fields`, before any expression is read."""
    names = table.context.fields
    for typed in table.entries:
        names.append(checked_name(typed, table[typed], names))
        if len(names) > MAX_FIELDS:
            table.fail(typed, f"there are more than {MAX_FIELDS} fields. Use fewer.")


def read_fields(table: Table) -> dict[str, FieldSettings]:
    return {parameter_name(typed): _field(table[typed]) for typed in table.entries}


def _field(value: Value) -> FieldSettings:
    if not isinstance(value.raw, dict):
        value.refuse('a table, such as rock = {file = "rock.vtu", name = "permeability"}')
    keys, entries = FieldSettings.key_names(), Entries()
    for typed, entry in value.raw.items():
        if (key := match(typed, keys)) is None:
            hint = did_you_mean(typed, keys)
            value.fail(f"{quote(typed)} is not a key.{hint} A field takes {', '.join(keys)}.")
        if key in entries:
            value.fail(f"{key} is given twice. Keep one.")
        entries[key] = entry
    table = Table(value.key, entries, value.context)
    file, typed = table.require("file", '"rock.vtu"').path('the path of a file, such as "rock.vtu"')
    index, component = (table.get(k, lambda v: v.integer(0), None) for k in ("index", "component"))
    return FieldSettings(
        file=file,
        file_as_typed=typed,
        name=table.get("name", Value.name, None),
        fill=table.get("fill", _fill, None),
        coordinates=table.get("coordinates", Value.columns, None),
        index=index,
        component=component,
    )


def _fill(value: Value) -> float | Literal["nearest"]:
    if isinstance(value.raw, str) and fold(value.raw) == "nearest":
        return "nearest"
    if isinstance(value.raw, str) and did_you_mean(value.raw, ["nearest"], cutoff=0.8):
        value.refuse('a number, or "nearest"')
    return value.number()
