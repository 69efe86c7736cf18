"""A CAD part in words, so that a user can tell its regions and boundaries apart."""

import math

from fracpar.mesh.cad.arrays import Piece, Summary

MEASURES = {1: "length", 2: "area", 3: "volume"}


def describe_part(summary: Summary, unit: str | None) -> list[str]:
    lines = [f"unit of length: {unit or 'none is named in the file'}"]
    for piece in summary.regions:
        lines.append(f"region {_describe(piece, summary.dimension, summary.extent)}")
    for piece in summary.boundaries:
        lines.append(f"boundary {_describe(piece, summary.dimension - 1, summary.extent)}")
    return lines


def _describe(piece: Piece, dimension: int, extent: float) -> str:
    # The part's size sets the digits, so that one far from the origin shows enough of them.
    decimals = 4 - math.floor(math.log10(extent))
    centre = ", ".join(f"{round(coordinate, decimals) + 0.0:.15g}" for coordinate in piece.centre)
    if dimension == 0:
        return f"{piece.number}: {piece.kind} at ({centre})"
    return (
        f"{piece.number}: {piece.kind}, {MEASURES[dimension]} {piece.size:.5g}, centre ({centre})"
    )
