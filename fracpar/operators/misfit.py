"""What a coefficient's stand-ins leave out of a file's data, in the cells that are split.

All degrees see the same stand-in, so their gap shows nothing of this. Its mean over a cell is in a
`Bracket` anyway. The rest acts only as far as the solutions that it multiplies vary there.
"""

from typing import NamedTuple

import numpy as np
from ufl.core.expr import Expr

from fracpar.fem.subcells.integrand import Integrand
from fracpar.fem.subcells.pieces import Pieces
from fracpar.fem.subcells.subdivision import Rule, Subdivision
from fracpar.parallel.reductions import global_sum


class Variation(NamedTuple):
    """For each cell, about how far a product of two solutions is from its mean: a share up to 1."""

    of_values: np.ndarray
    of_gradients: np.ndarray


class Misfit:
    """Of a coefficient with these components. `sizes` are those of the split cells. Collective."""

    def __init__(self, split: Subdivision, components: list[Expr], sizes: np.ndarray) -> None:
        mesh, cells = split.integrand.mesh, split.cells
        self._split, self._deviations = split, np.zeros((len(cells), len(components)))
        self.total = 0.0  # the integral of its absolute value
        if not split.integrand.has_stand_in:
            return
        true = [Integrand(mesh, each) for each in components]
        self._assembled = [Integrand(mesh, each, as_assembled=True) for each in components]

        def misfit(rule: Rule) -> np.ndarray:
            pairs = zip(true, self._assembled, strict=True)
            with np.errstate(invalid="ignore"):
                values = np.stack([rule.values(a) - rule.values(b) for a, b in pairs], axis=2)
            return np.nan_to_num(values, posinf=0, neginf=0)

        def with_size(rule: Rule) -> np.ndarray:
            return np.stack([values := misfit(rule), abs(values)], axis=2)

        def deviation(rule: Rule) -> np.ndarray:
            return abs(misfit(rule) - means[np.searchsorted(cells, rule.pieces.cells), None])

        integrals = split.integrals(with_size)[cells]
        means, self.total = integrals[:, 0] / sizes[:, None], global_sum(mesh.comm, integrals[:, 1])
        self._deviations = split.integrals(deviation)[cells] / sizes[:, None]

    def effect(self, variation: np.ndarray | None) -> np.ndarray:
        """[split cell, component]: a change of the mean that does as much as the misfit's shape."""
        return self._deviations * (1 if variation is None else variation[self._split.cells, None])

    def has_rough_formula(self) -> np.ndarray:
        """For each split cell, whether the coefficient is rough even with its stand-ins."""
        integrand, cells = self._split.integrand, self._split.cells
        if not integrand.has_stand_in:
            return np.ones(len(cells), dtype=bool)
        pieces = Pieces.of_cells(integrand.mesh, cells)
        rough = sum(each.enclosure(pieces).rough for each in self._assembled)
        return np.isin(cells, pieces.cells[rough > 0])
