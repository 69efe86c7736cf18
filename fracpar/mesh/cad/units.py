"""The unit of length that a STEP or IGES file declares. OpenCASCADE does not tell it."""

import re
from typing import NamedTuple

from fracpar.mesh.cad.step import Records


class Unit(NamedTuple):
    """A unit of length, by its name and its size."""

    name: str
    millimetres: float


PREFIXES = {
    "KILO": Unit("km", 1e6),
    "HECTO": Unit("hm", 1e5),
    "DECA": Unit("dam", 1e4),
    "": Unit("m", 1e3),
    "DECI": Unit("dm", 100.0),
    "CENTI": Unit("cm", 10.0),
    "MILLI": Unit("mm", 1.0),
    "MICRO": Unit("µm", 1e-3),
    "NANO": Unit("nm", 1e-6),
    "PICO": Unit("pm", 1e-9),
}
# By the flag in the global section. With the flag 3, the name counts.
IGES_UNITS = {
    1: ("INCH", Unit("inch", 25.4)),
    2: ("MM", PREFIXES["MILLI"]),
    4: ("FT", Unit("foot", 304.8)),
    5: ("MI", Unit("mile", 1609344.0)),
    6: ("M", PREFIXES[""]),
    7: ("KM", PREFIXES["KILO"]),
    8: ("MIL", Unit("mil", 0.0254)),
    9: ("UM", PREFIXES["MICRO"]),
    10: ("CM", PREFIXES["CENTI"]),
    11: ("UIN", Unit("microinch", 0.0000254)),
}


def step_units(records: Records) -> list[Unit]:
    """The different units of the file's shapes, in the file's order. An assembly may mix them."""
    records = {key: text for key, text in records.items() if "UNIT" in text}
    everything = ";".join(records.values())
    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\([^#]*([#\d,]*)", everything)
    units: dict[str, Unit] = {}
    for key in dict.fromkeys(",".join(contexts).split(",")):
        if unit := _step_unit(records, key):
            units.setdefault(f"{unit.millimetres:.9g}", unit)
    return list(units.values())


def _step_unit(records: Records, key: str) -> Unit | None:
    record = records.get(key, "")
    if metric := re.search(r"SI_UNIT\((?:\*,)?(?:\.(\w+)\.|\$),\.METRE\.\)", record):
        return PREFIXES.get(metric[1] or "")
    converted = re.search(r"CONVERSION_BASED_UNIT\((?:'(\w*)')?,(#\d+)\)", record)
    if not converted:
        return None
    measure = re.search(
        r"\(\+?(\d+\.?\d*(?:[Ee][-+]?\d+)?)\)?,(#\d+)\)", records.get(converted[2], "")
    )
    others = {other: text for other, text in records.items() if other != key}  # ends a cycle
    base = _step_unit(others, measure[2]) if measure else None
    if not (measure and base and float(measure[1]) > 0):
        return None
    size = float(measure[1]) * base.millimetres
    known = [*PREFIXES.values(), *(unit for _, unit in IGES_UNITS.values())]
    named = Unit((converted[1] or f"{size:g} mm").lower(), size)
    return next((unit for unit in known if abs(unit.millimetres / size - 1) < 1e-14), named)


def iges_units(contents: bytes) -> list[Unit]:
    """The file's one unit, or none if its global section cannot be read."""
    lines = contents.decode("latin-1").splitlines()
    fields = _iges_fields("".join(line[:72] for line in lines if line[72:73] == "G"))
    if len(fields) < 15 or not re.fullmatch(r"\d*", fields[13]):
        return []
    flag, name = int(fields[13] or 0), {"IN": "INCH"}.get(fields[14], fields[14])
    if flag in IGES_UNITS:
        return [IGES_UNITS[flag][1]]
    return [unit for its_name, unit in IGES_UNITS.values() if its_name == name]


def _iges_fields(text: str) -> list[str]:
    """A string is written as its length, an H and its characters. The first is the delimiter."""
    delimiter = text.lstrip()[2:3] if text.lstrip().startswith("1H") else ","
    fields = []
    while text:
        if string := re.match(r"\s*(\d+)H", text):
            end = string.end() + int(string[1])
            fields.append(text[string.end() : end])
            text = text[end:].partition(delimiter)[2]
        else:
            field, _, text = text.partition(delimiter)
            fields.append(field.strip())
    return fields
