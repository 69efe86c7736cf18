"""What the steps of one pass through a graph share: the directions, or the gradient so far."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from fracpar.errors import ToleranceError
from fracpar.fem.spaces import is_number
from fracpar.operators.parameter import Parameter
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.linearised.stiffness import PAIRS, StiffnessDerivatives
from fracpar.solvers.linearised.symbolic import check_differentiable, controls_in
from fracpar.tape.block import Directions
from fracpar.tape.inputs import Control


class Sweep:
    def __init__(
        self,
        discretisation: Discretisation,
        stiffness: StiffnessDerivatives,
        controls: Sequence[Control],
    ) -> None:
        self.discretisation, self.stiffness, self.controls = discretisation, stiffness, controls
        self.of_operator = controls_in(stiffness.controls, controls)

    def slopes(self, parameter: Parameter) -> dict[Control, float]:
        """By those of the controls that the parameter depends on."""
        controls = controls_in(parameter.controls, self.controls)
        if controls:
            check_differentiable(parameter.given, controls, parameter.name)
        return {control: parameter.slope(control) for control in controls}

    def extended(self, field: np.ndarray) -> np.ndarray:
        return self.discretisation.nodes.extended(field)

    def function(self, whole: np.ndarray) -> Function:
        function = Function(self.discretisation.space)
        function.dat.data_wo[:] = whole
        return function


class Tangent(Sweep):
    def __init__(
        self,
        discretisation: Discretisation,
        stiffness: StiffnessDerivatives,
        directions: Directions,
    ) -> None:
        super().__init__(discretisation, stiffness, list(directions))
        self.directions = directions

    def change_of(self, parameter: Parameter) -> float:
        slopes = self.slopes(parameter).items()
        return sum(slope * float(self.directions[control]) for control, slope in slopes)

    @cached_property
    def _matrix(self) -> PETSc.Mat | None:
        return self.stiffness.matrix(self.directions)

    def times_stiffness_change(self, whole: np.ndarray) -> np.ndarray:
        """δK times a field on all nodes, as a load on the free ones."""
        nodes = self.discretisation.nodes
        if self._matrix is None:
            return np.zeros(nodes.local_size)
        field, load = self._matrix.createVecs()
        field.array[:] = whole
        self._matrix.mult(field, load)
        values = load.array_r[nodes.indices]
        field.destroy()
        load.destroy()
        return values


class Gradient(Sweep):
    """`sizes` are the sums of the norms of each control's terms: what cancellation hides."""

    def __init__(
        self,
        discretisation: Discretisation,
        stiffness: StiffnessDerivatives,
        controls: Sequence[Control],
    ) -> None:
        super().__init__(discretisation, stiffness, controls)
        self._totals = {each: Function(each.function_space().dual()) for each in controls}
        self.sizes = dict.fromkeys(controls, 0.0)
        self._pairs: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, control: Control, term: Control) -> None:
        for total, part in zip(self._totals[control].dat, term.dat, strict=True):
            total.data[...] += part.data_ro
        self.sizes[control] += nodal_norm(term)

    def add_product(self, control: Control, first: np.ndarray, second: np.ndarray) -> None:
        """Of two vectors, to the gradient of a number."""
        assert is_number(control)
        sums = np.array([first @ second, abs(first) @ abs(second)])
        product, size = self.discretisation.nodes.comm.allreduce(sums)
        self._totals[control].dat.data[...] += product
        self.sizes[control] += size

    def add_to_parameter(self, parameter: Parameter, dual: np.ndarray, slope: np.ndarray) -> None:
        """`slope` is the derivative by the parameter of a vector that has this dual."""
        for control, factor in self.slopes(parameter).items():
            self.add_product(control, dual, factor * slope)

    def add_stiffness(self, z: np.ndarray, x: np.ndarray) -> None:
        """The gradient of z · K x, for two fields on all nodes."""
        self._pairs.append((z, x))
        if len(self._pairs) == PAIRS:
            self._assemble_pairs()

    def _assemble_pairs(self) -> None:
        if self._pairs:
            for control, term in self.stiffness.gradients(self._pairs, self.of_operator).items():
                self.add(control, term)
            self._pairs = []

    def totals(self) -> dict[Control, Control]:
        self._assemble_pairs()
        if not np.isfinite(list(self.sizes.values())).all():
            raise not_finite()
        return self._totals


def not_finite() -> ToleranceError:
    return ToleranceError(
        "The derivative is not finite. Check that the data have one at this value of the "
        "controls, and that it lies within floating point's range."
    )


def nodal_norm(function: Control) -> float:
    """The sum of the absolute values."""
    own = sum(float(np.abs(part.data_ro).sum()) for part in function.dat)
    is_on_each_rank = function.ufl_element().family() == "Real"
    return own if is_on_each_rank else function.comm.allreduce(own)
