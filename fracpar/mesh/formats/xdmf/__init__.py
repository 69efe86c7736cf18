"""Read XDMF 2 and 3: all the grids of a file, at its first time, as one mesh."""

import codecs
from dataclasses import replace
from pathlib import Path

from fracpar.mesh.arrays import RawMesh
from fracpar.mesh.format import MeshFormat
from fracpar.mesh.parsing.data_arrays import DataRequest, MeshData


def is_xdmf(header: bytes) -> bool:
    text = header.removeprefix(codecs.BOM_UTF8).lstrip()
    return text.startswith(b"<") and b"<Xdmf" in text


def read_xdmf(path: Path, tag_array: str | None = None) -> RawMesh:
    from fracpar.mesh.formats.xdmf.domain import Domain  # it imports h5py
    from fracpar.mesh.parsing.grids.mesh import mesh_of

    domain = Domain(path, tag_array)
    raw = mesh_of(domain.grids, domain.fields, tag_array)
    return replace(raw, warnings=list(dict.fromkeys(domain.warnings)) + raw.warnings)


def read_xdmf_data(path: Path, request: DataRequest) -> MeshData:
    from fracpar.mesh.formats.xdmf.domain import Domain
    from fracpar.mesh.parsing.grids.data import data_of

    return data_of(Domain(path, None, request).grids, request)


FORMAT = MeshFormat(
    read=read_xdmf,
    suffixes=(".xdmf", ".xmf", ".xdmf2", ".xdmf3", ".xmf2", ".xmf3"),
    recognises=is_xdmf,
    takes_tag_array=True,
    is_isolated=True,
    read_data=read_xdmf_data,
)
