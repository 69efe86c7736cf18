"""Find a mesh file's format, and have it read on this rank."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from fracpar.errors import InputError
from fracpar.files.isolation import Crash, isolated
from fracpar.mesh import formats
from fracpar.mesh.arrays import RawMesh
from fracpar.mesh.format import HEADER_BYTES, MeshFormat
from fracpar.validation.discovery import load_module, module_names

PATIENCE_SECONDS, SECONDS_PER_BYTE = 30.0, 1e-5  # of CPU time; readers take under 1 s per MB

T = TypeVar("T")


def _known_formats() -> list[MeshFormat]:
    return [load_module(formats.__name__, name).FORMAT for name in module_names(formats.__name__)]


def own_suffixes() -> list[str]:
    return [suffix for each in _known_formats() for suffix in each.suffixes]


def format_of(path: Path) -> MeshFormat:
    if not path.is_file():
        raise InputError("this is not a file." if path.exists() else "there is no such mesh file.")
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    if not header:
        raise InputError("the mesh file is empty.")
    known = _known_formats()
    by_header = [each for each in known if each.recognises and each.recognises(header)]
    by_suffix = [each for each in known if path.suffix.lower() in each.suffixes]
    fallback = [each for each in known if each.is_fallback]
    return (by_header or by_suffix or fallback)[0]


def read_file(path: Path, tag_array: str | None = None) -> RawMesh:
    its_format = format_of(path)
    if tag_array is not None and not its_format.takes_tag_array:
        raise InputError("tag_array is for VTK and XDMF files, and this is neither. Leave it out.")
    return run_reader(its_format, its_format.read, path, *[tag_array] * its_format.takes_tag_array)


def run_reader(its_format: MeshFormat, read: Callable[..., T], path: Path, *more: object) -> T:
    """One of the format's functions, in a child process if it needs that."""
    if not its_format.is_isolated:
        return read(path, *more)
    try:
        return isolated(read, path, *more, seconds=_patience(path))
    except Crash as crash:
        raise InputError(
            f"the library that reads this format has failed on it ({crash}), so the file is "
            "probably damaged. Write or copy it again."
        ) from None


def _patience(path: Path) -> float:
    """Some formats have several files, whose names start alike."""
    parts = [each for each in path.parent.iterdir() if each.name.startswith(path.stem)]
    parts += [part for each in parts if each.is_dir() for part in each.iterdir()]
    size = sum(each.stat().st_size for each in parts if each.is_file())
    return PATIENCE_SECONDS + SECONDS_PER_BYTE * size
