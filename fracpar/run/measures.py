"""The numbers that a summary gives for each field."""

import math
from collections.abc import Sequence

import ufl
from firedrake import Cofunction, Constant, Function
from firedrake.assemble import get_assembler
from firedrake.functionspaceimpl import WithGeometry

from fracpar.fem.points import pairing
from fracpar.fem.quadrature import with_cell_rules
from fracpar.output.summary import Summary
from fracpar.parallel.reductions import max_norm


class FieldMeasures:
    """Its forms are made once: on a small mesh that costs far more than to assemble them."""

    def __init__(self, space: WithGeometry, probes: Sequence[Cofunction]) -> None:
        self._u, self._unit, self._probes = Function(space), Constant(1.0), probes
        squares = (self._u / self._unit) ** 2 * ufl.dx
        self._integral = get_assembler(with_cell_rules(self._u * ufl.dx))
        self._squares = get_assembler(with_cell_rules(squares))

    def of(self, function: Function) -> Summary:
        u = self._u
        u.dat.data_wo[:] = function.dat.data_ro
        unit = max_norm(u.comm, u.dat.data_ro) or 1.0  # no square overflows or underflows
        self._unit.assign(unit)
        return {
            "integral": self._integral.assemble(),
            "l2_norm": unit * math.sqrt(abs(self._squares.assemble())),
            "probes": [pairing(probe, u) for probe in self._probes],
        }
