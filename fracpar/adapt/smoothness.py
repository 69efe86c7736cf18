"""What a cell's error is like: how fast it falls with the degree, and in which direction."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from FIAT.expansions import ExpansionSet, polynomial_dimension
from firedrake import Function

from fracpar.fem.elements import cell_values
from fracpar.fem.spaces import basis_at, degree_of, fiat_element, reference_nodes
from fracpar.mesh.curved.nodes import cell_corners

THIN = 0.2  # a cell's shortest edge over its longest
ACROSS = 0.25  # of the highest derivative along any edge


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


def varies_along(u: Function) -> np.ndarray:
    """The thin cells that owe u's highest derivative to their length, as thinner ones would."""
    space = u.function_space()
    degree, corners = degree_of(space), cell_corners(space.mesh())
    vertices = np.array(fiat_element(space).get_reference_element().get_vertices())
    first, second = np.array(list(combinations(range(len(vertices)), 2))).T
    difference = [(-1) ** k * math.comb(degree, k) for k in range(degree + 1)]
    on_edges = [
        basis_at(space, np.linspace(start, end, degree + 1)) @ difference
        for start, end in zip(vertices[first], vertices[second], strict=True)
    ]
    derivatives = abs(cell_values(u) @ np.transpose(on_edges))
    lengths = np.linalg.norm(corners[:, first] - corners[:, second], axis=2)
    is_short = lengths < THIN * lengths.max(axis=1, keepdims=True)
    return is_short.any(axis=1) & (
        (derivatives * is_short).max(axis=1) < ACROSS * derivatives.max(axis=1)
    )
