"""Results that are made into Functions only when they are asked for."""

from collections.abc import Callable, Sequence
from typing import overload

import numpy as np
from firedrake import Function

from fracpar.restart.series import Series


class FieldSequence(Sequence[Function]):
    """Entry i is `function` of the series' field `rows[i]`. All groups make it together."""

    def __init__(
        self, series: Series, rows: Sequence[int], function: Callable[[np.ndarray], Function]
    ) -> None:
        series.share()
        self._series, self._rows, self._function = series, rows, function
        self.on_read: Callable[[Function], None] = lambda field: None

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, index: int) -> Function: ...

    @overload
    def __getitem__(self, index: slice) -> list[Function]: ...

    def __getitem__(self, index: int | slice) -> Function | list[Function]:
        if isinstance(index, slice):
            return [self._read(row) for row in self._rows[index]]
        return self._read(self._rows[index])

    def _read(self, row: int) -> Function:
        field = self._function(self._series[row])
        self.on_read(field)
        return field

    def into_list(self) -> list[Function]:
        """It uses the series up, so that no field is held twice."""
        functions = []
        for row in self._rows:
            functions.append(self._read(row))
            self._series.release(row)
        return functions
