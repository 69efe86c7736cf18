"""Take a CAD file from the disk, and see that it is what its name says before Gmsh does."""

import re
from collections import Counter
from pathlib import Path

from fracpar.errors import InputError
from fracpar.mesh.cad.arrays import CadFile
from fracpar.mesh.cad.step import count_solids, shape_records, step_records
from fracpar.mesh.cad.units import iges_units, step_units

CAD_FORMATS = {".step": "step", ".stp": "step", ".iges": "iges", ".igs": "iges", ".brep": "brep"}
SCRIPT_CURE = (
    "A .geo script can run any command, so fracpar does not run it. If you trust it, mesh it with "
    "`gmsh -3 -order 4 part.geo` (-2 in 2D) and give the .msh file."
)
# How each format starts, and what it has near its end.
MARKS = {
    "step": (rb"ISO-10303-21\s*;", rb"END-ISO-10303-21"),
    "iges": (rb"(?m)^.{72}[SG][ 0]*1\s*$", rb"(?m)^S[ \d]{7}G[ \d]{7}D *(\d+)P([ \d]{6}\d)"),
    "brep": (rb"CASCADE Topology V\d", rb"\*\s*\n\s*\n\s*[-+ie]\d+ \d+"),
}


def read_cad_file(path: Path) -> tuple[CadFile, list[str]]:
    """Also gives warnings."""
    kind, contents = CAD_FORMATS[path.suffix.lower()], path.read_bytes()
    start, end = MARKS[kind]
    if not re.search(start, contents[:65536]):
        raise InputError(
            f"this is not {kind.upper()} text, as its suffix says. Export it again, uncompressed, "
            f"or correct the suffix. {SCRIPT_CURE}"
        )
    if not re.search(end, contents[-65536:]):
        raise InputError(f"this {kind.upper()} file is truncated. Export or copy it again.")
    units, solids = [], 0
    if kind == "step":
        records = shape_records(step_records(contents))
        units, solids = step_units(records), count_solids(records)
    elif kind == "iges":
        _check_line_counts(contents)
        units = iges_units(contents)
    warnings = []
    if len(units) > 1:
        names = " and ".join(unit.name for unit in units)
        warnings.append(f"the file mixes the units {names}. All lengths are in {units[0].name}.")
    if kind == "step" and re.search(rb"=\s*DOCUMENT_FILE\s*\(", contents):
        warnings.append(
            "the file refers to other files, which are not read. If they hold parts of an "
            "assembly, export it as one file."
        )
    return CadFile(kind, contents, units[0] if units else None, solids), warnings


def _check_line_counts(contents: bytes) -> None:
    """An IGES file's last line gives the lengths of its directory and parameter sections."""
    lengths = Counter(line[72:73] for line in contents.splitlines())
    stated = re.findall(MARKS["iges"][1], contents)[-1]
    if [int(count) for count in stated] != [lengths[b"D"], lengths[b"P"]]:
        raise InputError("this IGES file is damaged: lines are missing. Export or copy it again.")
