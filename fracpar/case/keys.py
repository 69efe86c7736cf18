"""Which tables and keys there are, and how a file's spelling of them is recognised."""

from fracpar.case.table import Entries
from fracpar.case.tables.adapt import AdaptSettings
from fracpar.case.tables.boundary import BoundarySettings
from fracpar.case.tables.checkpoint import CheckpointSettings
from fracpar.case.tables.mesh import MeshSettings
from fracpar.case.tables.method import MethodSettings
from fracpar.case.tables.observations import ObservationSettings
from fracpar.case.tables.output import OutputSettings
from fracpar.case.tables.problem import problem_keys
from fracpar.case.tables.solver import SolverSettings
from fracpar.errors import InputError
from fracpar.validation.spelling import did_you_mean, match, quote, shorten

KEYS: dict[str, tuple[str, ...]] = {
    "mesh": MeshSettings.key_names(),
    "parameters": (),
    "fields": (),
    "problem": problem_keys(),
    "observations": ObservationSettings.key_names(),
    "boundary": BoundarySettings.key_names(),
    "method": MethodSettings.key_names(),
    "adapt": AdaptSettings.key_names(),
    "solver": SolverSettings.key_names(),
    "output": OutputSettings.key_names(),
    "checkpoint": CheckpointSettings.key_names(),
}
OPEN_TABLES = ("parameters", "fields", "solver")
"""These take keys of the user's choosing."""

Tables = dict[str, Entries]


def recognise(typed: Entries, origin: str) -> Tables:
    """The same tables, with their names and keys in the normal spelling."""
    tables: Tables = {}
    for typed_name, entries in typed.items():
        if not isinstance(entries, dict) and not match(typed_name, KEYS):
            cure = belongs_elsewhere(typed_name) or " Put it below the [table] that it is for."
            raise InputError(f"{origin}: {quote(typed_name)} is outside any table.{cure}")
        name = table_name(typed_name, origin)
        if not isinstance(entries, dict):
            raise InputError(
                f"{origin}: {name} is a table. Write [{name}] on a line, and its keys below."
            )
        if name in tables:
            raise InputError(f"{origin}: [{name}] is given twice. Merge the two.")
        tables[name] = {}
        for typed_key, value in entries.items():
            key = key_name(name, typed_key, origin)
            if key in tables[name]:
                raise InputError(f"{origin}: {name}.{key} is given twice. Keep one.")
            tables[name][key] = value
    return tables


def table_name(typed: str, origin: str) -> str:
    name = match(typed, KEYS)
    if name is None:
        hint = belongs_elsewhere(typed) or did_you_mean(typed, KEYS)
        raise InputError(
            f"{origin}: [{shorten(typed)}] is not a table.{hint} The tables are {', '.join(KEYS)}."
        )
    return name


def key_name(table: str, typed: str, origin: str) -> str:
    key = match(typed, KEYS[table])
    if key is not None:
        return key
    if table in OPEN_TABLES:
        return typed
    hint = belongs_elsewhere(typed) or did_you_mean(typed, KEYS[table])
    hint = hint or did_you_mean(typed, (f"{t}.{k}" for t in KEYS for k in KEYS[t]), cutoff=0.65)
    raise InputError(
        f"{origin}: {table}.{shorten(typed)} is not a key.{hint} "
        f"[{table}] takes {', '.join(KEYS[table])}."
    )


def belongs_elsewhere(typed: str) -> str:
    """A sentence naming the tables that have this key; empty if none has."""
    homes = [f"{table}.{key}" for table, keys in KEYS.items() if (key := match(typed, keys))]
    return f" Did you mean {' or '.join(homes)}? Move it to that table." if homes else ""
