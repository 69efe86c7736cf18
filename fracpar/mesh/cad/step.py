"""The records of a STEP file, for what OpenCASCADE does not tell: damage, solids and units."""

import re

from fracpar.errors import InputError

Records = dict[str, str]  # from "#12" to the text after its "=", without white space


def step_records(contents: bytes) -> Records:
    text = contents.decode("latin-1")
    # Comments go, and so do strings but for single words, as of units: either may hold anything.
    text = re.sub(r"/\*.*?\*/|('\w*')|'[^']*'", lambda match: match[1] or "", text, flags=re.S)
    return dict(re.findall(r"(#\d+)=([^;]*);", re.sub(r"#0+", "#", "".join(text.split()))))


def shape_records(records: Records) -> Records:
    """Those that the shapes are made of. OpenCASCADE would leave out a face that lacks one."""
    queue = [key for key, text in records.items() if re.search(r"SHAPE_\w*REPRESENTATION", text)]
    used = dict.fromkeys(queue)
    for key in queue:
        text = records.get(key, "")
        if not text.endswith(")") or "=" in text or text.count("(") != text.count(")"):
            raise InputError(
                f"this STEP file is damaged: its record {key} is missing or broken. "
                "Export or copy it again."
            )
        for other in re.findall(r"#\d+", text):
            if other not in used:
                used[other] = None
                queue.append(other)
    return {key: text for key, text in records.items() if key in used}


def count_solids(records: Records) -> int:
    """An assembly may use each of them more than once."""
    return sum(bool(re.search("MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS", t)) for t in records.values())
