"""The [parameters] table: named numbers, which may be defined by one another in any order."""

import graphlib
import unicodedata
from collections.abc import Collection

from fracpar.case.table import Table
from fracpar.case.values import Value
from fracpar.expressions.syntax import ALIASES, KEYWORDS, NAME, VARIABLES, parse_tree
from fracpar.expressions.tree import FUNCTIONS, names_in
from fracpar.validation.spelling import quote

MAX_PARAMETERS = 1000

_RESERVED = {"pi", "π", *FUNCTIONS, *ALIASES, *KEYWORDS}


def parameter_name(typed: str) -> str:
    """The name as expressions see it: the micro sign and the letter mu are one."""
    return unicodedata.normalize("NFKC", typed.strip())


def checked_name(typed: str, value: Value, taken: Collection[str]) -> str:
    """Of a parameter or a field."""
    name = parameter_name(typed)
    if not NAME.fullmatch(unicodedata.normalize("NFC", typed.strip())):
        value.fail("this is not a name. Use letters, digits and _, starting with a letter.")
    if name in VARIABLES or name.casefold() in _RESERVED:
        value.fail(f"{quote(name)} has a meaning in expressions already. Choose another name.")
    if name in taken:
        value.fail(f"{quote(name)} is defined twice. Keep one.")
    return name


def read_parameters(table: Table) -> None:
    """Fill in `table.context.parameters`."""
    definitions: dict[str, Value] = {}
    for typed in table.entries:
        value = table[typed]
        name = checked_name(typed, value, [*definitions, *table.context.fields])
        if len(definitions) == MAX_PARAMETERS:
            value.fail(f"there are more than {MAX_PARAMETERS} parameters. Use fewer.")
        definitions[name] = value

    known = [*definitions, *table.context.fields]
    needs = {
        name: sorted(names_in(parse_tree(value.raw, value.where, known)) & set(definitions))
        if isinstance(value.raw, str)
        else []
        for name, value in definitions.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        definitions[cycle[0]].fail(
            f"it is defined by itself ({' needs '.join(cycle[:10])}). Give one of these a number."
        )

    # All names exist from the start, so that letter case is resolved as it was for `needs`.
    table.context.parameters = dict.fromkeys(definitions, 0.0)
    for name in order:
        table.context.parameters[name] = definitions[name].number()
