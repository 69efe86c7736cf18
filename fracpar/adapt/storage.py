"""An adaptation in a checkpoint: its notes, its mesh, and the base of that mesh's layers."""

from fracpar.adapt.goal import Goal
from fracpar.adapt.layers.layered_mesh import LayeredMesh, Walls
from fracpar.adapt.posing import Posed, Poser
from fracpar.adapt.stage import Stage
from fracpar.adapt.state import AdaptationState
from fracpar.errors import InputError
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.fingerprint import Fingerprint
from fracpar.restart.progress import Saved


class AdaptationStorage:
    """`first` is the problem on the first mesh, which tells it from any other."""

    def __init__(self, checkpoint: Checkpoint, first: Posed, goal: Goal, tolerance: float) -> None:
        solver, discretisation = first.solver, first.solver.context.discretisation()
        own = {"goal": goal.fingerprint(discretisation.nodes), "goal's tolerance": tolerance}
        load = discretisation.load(first.source)
        self._fingerprint = solver.fingerprint(discretisation, load) | Fingerprint(own)
        self._checkpoint, self._store = checkpoint, checkpoint.store
        self._groups, self._comm = solver.context.groups, first.mesh.comm
        self._first_degree, self._walls = first.degree, Walls.of(solver)

    def recall(self, layers: bool) -> AdaptationState | None:
        """A run that began without layers goes on without them."""
        notes = self._store.recall(self._groups.everyone, "adapt", lambda: self._fingerprint)
        if notes is None:
            return None
        state = AdaptationState.from_notes(notes, self._first_degree)
        if state.layer_ratio is not None and not layers:
            raise InputError(
                "The checkpoint's adaptation has layers, which are now turned off. Turn them on "
                "to continue, or start afresh in another folder."
            )
        return state

    def stage(self, state: AdaptationState, pose: Poser, is_over: bool) -> Stage:
        """A final solve goes on with the very mesh that its stored fields are on."""
        stored = self._store.load_companion(self._comm)
        if stored is None or state.layer_ratio is None or is_over:
            return Stage(pose(self._store.load_mesh(self._comm), state.degree), None)
        layered = LayeredMesh.from_function(stored, self._walls, state.layer_ratio)
        return Stage(pose(layered.mesh, state.degree), layered)

    def save(self, state: AdaptationState, stage: Stage) -> None:
        """Between steps there is a mesh, and no field."""
        store, context = self._store, stage.posed.solver.context
        store.note("adapt", self._fingerprint, state.as_notes())
        store.companion = stage.layered and stage.layered.as_function()
        if state.is_estimated and store.notes("solve") is not None:
            return  # an estimate was made again, and the final solve can go on where it was
        store.forget("solve")
        checkpointer = context.checkpointer(self._checkpoint)
        checkpointer.save_or_stop(lambda: Saved(stage.posed.mesh), always_save=True)
