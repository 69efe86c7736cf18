"""What a solver keeps from call to call."""

from dataclasses import replace

from firedrake import Function

from fracpar.cost import Cost
from fracpar.linalg.options import LinearOptions
from fracpar.operators.weak_form import WeakForm
from fracpar.parallel.compilation import prepare_compilation
from fracpar.parallel.finalisation import prepare_exit
from fracpar.parallel.groups import Groups
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.progress import Checkpointer, Monitor, State, TrackedProgress
from fracpar.restart.series import Disk
from fracpar.restart.store import Identify
from fracpar.solvers.discretisation import Discretisation


class SolverContext:
    def __init__(self, weak_form: WeakForm, options: LinearOptions, groups: Groups) -> None:
        self.weak_form, self.options, self.groups = weak_form, options, groups
        self.space = weak_form.space
        self.cost = Cost()
        self._current: Discretisation | None = None
        prepare_exit(self.space.comm)
        prepare_compilation(self.space.comm)

    def discretisation(self) -> Discretisation:
        """The last one, unless a coefficient or the mesh has changed since."""
        if self._current is None or self._current.pencil is not self.weak_form.pencil():
            self._current = Discretisation(self.weak_form, self.options, self.cost)
        return self._current

    def prefer_factors(self) -> None:
        """Choose the linear solver as an error estimate does, unless the user has chosen it."""
        self.options, self._current = replace(self.options, auxiliary=True), None

    def checkpointer(self, checkpoint: Checkpoint) -> Checkpointer:
        return Checkpointer(checkpoint, self.groups, self.cost)

    def track(
        self,
        kind: type[State],
        checkpoint: Checkpoint | None,
        identify: Identify,
        monitor: Monitor | None,
        lifting: Function | None = None,
        on_disk: bool = False,
    ) -> TrackedProgress[State]:
        """The progress of a loop on the current discretisation, from any stored state.

        Its series are on disk if there is a checkpoint, or if that is asked for.
        """
        assert self._current is not None
        checkpointer = None if checkpoint is None else self.checkpointer(checkpoint)
        nodes, groups = self._current.nodes, self.groups
        folder = None if checkpoint is None else checkpoint.folder
        disk = Disk(nodes, groups, self.cost, folder) if folder or on_disk else None
        return TrackedProgress(kind, nodes, groups, checkpointer, identify, monitor, lifting, disk)
