"""What a module in `fracpar.mesh.formats` declares, as its `FORMAT`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from fracpar.mesh.arrays import RawMesh
from fracpar.mesh.parsing.data_arrays import DataRequest, MeshData

HEADER_BYTES = 4096


@dataclass(frozen=True, kw_only=True)
class MeshFormat:
    """A format of mesh files. A file is matched by its header first, and then by its suffix.

    Attributes:
        read: Parses a file, on rank 0 alone. It need not check the mesh. It refuses a file with
            an ``InputError``, to which the caller adds the path.
        suffixes: In lower case, each with its dot.
        recognises: Whether a file whose first ``HEADER_BYTES`` bytes are these has this format.
        is_fallback: Whether it gets the files that no format matches. One format does.
        takes_tag_array: Whether ``read`` takes a second argument: the name of the cell array that
            holds the tags, or None.
        is_isolated: Whether ``read`` runs in a child process, as a compiled library must that
            can crash on a damaged file. Its module must then not import Firedrake.
        read_data: Gives values on the file's nodes or cells, for ``[fields]``; in a child
            process too, if ``is_isolated``.
    """

    read: Callable[..., RawMesh]
    suffixes: tuple[str, ...] = ()
    recognises: Callable[[bytes], bool] | None = None
    is_fallback: bool = False
    takes_tag_array: bool = False
    is_isolated: bool = False
    read_data: Callable[[Path, DataRequest], MeshData] | None = None
