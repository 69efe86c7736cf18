"""How fast a cell's error falls with the degree."""

from collections.abc import Sequence

import numpy as np
from FIAT.expansions import ExpansionSet, polynomial_dimension
from firedrake import Function

from fracpar.fem.elements import cell_values
from fracpar.fem.spaces import degree_of, fiat_element, reference_nodes


def decay_rates(functions: Sequence[Function]) -> np.ndarray:
    """By cell, from 0 to 1: what the degree below theirs leaves, over what the next below does.

    It is the geometric mean over the functions, of which a goal's error is a product.
    """
    space = functions[0].function_space()
    cell, degree = fiat_element(space).get_reference_element(), degree_of(space)
    orthonormal = np.linalg.inv(ExpansionSet(cell).tabulate(degree, reference_nodes(space)))
    rates = []
    for function in functions:
        values = cell_values(function)
        size = np.maximum(abs(values).max(axis=1, keepdims=True), 1e-300)
        squares = (values / size @ orthonormal) ** 2
        last, both = (
            squares[:, polynomial_dimension(cell, degree - n) :].sum(axis=1) for n in (1, 2)
        )
        rates.append(np.sqrt(last / (both + 1e-22)))  # a constant's rounding has no rate
    return np.prod(rates, axis=0) ** (1 / len(rates))
