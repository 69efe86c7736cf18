"""The command line's --set TABLE.KEY=VALUE, laid over the tables of a case file."""

from collections.abc import Sequence
from typing import NamedTuple

from fracpar.case.keys import Tables, belongs_elsewhere, key_name, table_name
from fracpar.case.table import Entries
from fracpar.case.tables.method import displace_method_keys
from fracpar.case.tables.solver import flatten, option_name
from fracpar.case.text import parse_toml
from fracpar.case.values import Context
from fracpar.errors import InputError
from fracpar.expressions.syntax import same_name
from fracpar.validation.spelling import quote

# There is no way to remove a key, so setting one removes the file's keys that exclude it.
_DISPLACES = {
    ("mesh", "file"): ("box", "size", "layers"),
    ("mesh", "box"): ("file", "cell_size"),
    ("problem", "time_steps"): ("time_tolerance",),
    ("problem", "time_tolerance"): ("time_steps",),
}


class _Override(NamedTuple):
    table: str
    keys: list[str]
    value: object


def apply_overrides(tables: Tables, overrides: Sequence[str], context: Context) -> None:
    """Change `tables` in place. Of two settings of one key, the later wins."""
    parsed = [_parse(text, f"{context.path}: --set {quote(text)}") for text in overrides]
    for override in parsed:
        _displace(tables.setdefault(override.table, {}), override)
    tables["solver"] = flatten(tables.get("solver", {}), context)

    for table, keys, value in parsed:
        if table == "solver":
            options = flatten({"_".join(map(option_name, keys)): value}, context)
            tables[table] |= options
            context.overridden |= {f"solver.{name}" for name in options}
            continue
        entries, place = tables[table], table
        for depth, typed in enumerate(keys, start=1):
            key = _existing(typed, entries, is_parameter=table == "parameters")
            place += f".{key}"
            if depth == len(keys):
                entries[key] = value
            elif not isinstance(entries.get(key), dict):
                entries[key] = _as_table(place, entries.get(key))
            entries = entries[key]
        context.overridden.add(place)


def _parse(text: str, origin: str) -> _Override:
    target, equals, value = (part.strip() for part in text.partition("="))
    table, *keys = (part.strip().strip("\"'") for part in target.split("."))
    if not (equals and value and keys and all(keys) and len(keys) <= 20):
        raise InputError(
            f"{origin}: write TABLE.KEY=VALUE, as in problem.exponent=0.5."
            + ("" if keys else belongs_elsewhere(table).removesuffix(" Move it to that table."))
        )
    table = table_name(table, origin)
    keys[0] = key_name(table, keys[0], origin)
    is_path = keys in (["file"], ["predict"]) and table in ("mesh", "observations")
    is_path |= (table, keys[1:]) == ("fields", ["file"])
    if is_path and value[0] not in "\"'":
        return _Override(table, keys, value)
    try:
        document = parse_toml(f"{keys[0] if keys[0].isalpha() else 'value'} = {value}", origin)
    except InputError:
        if value[0] in "[{":
            raise
        document = {}
    return _Override(table, keys, document.popitem()[1] if len(document) == 1 else value)


def _displace(entries: Entries, override: _Override) -> None:
    if override.table == "method":
        displace_method_keys(entries, override.keys[0], override.value)
    for key in _DISPLACES.get((override.table, override.keys[0]), ()):
        entries.pop(key, None)


def _existing(typed: str, entries: Entries, is_parameter: bool) -> str:
    """The file's spelling of a key, so that a setting replaces it and does not sit beside it."""
    alike = [key for key in entries if key.strip().casefold() == typed.casefold()]
    alike = [key for key in alike if not is_parameter or same_name(key.strip(), typed)]
    return alike[0] if len(alike) == 1 else typed


def _as_table(place: str, value: object) -> Entries:
    if place == "boundary.dirichlet" and isinstance(value, list):
        return {tag if isinstance(tag, str) else quote(tag): 0 for tag in value}
    return {}
