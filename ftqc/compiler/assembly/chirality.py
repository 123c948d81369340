"""Choose the chirality of each patch in each layer: unmirrored or mirrored.

An H gate reflects a patch into its mirror image, whose X checks lie where the Z checks were. A CNOT
is transversal between patches of equal chirality, and a CZ between patches of opposite chirality. A
patch can be prepared with either chirality. It can also *change chirality* in any round, with no
gate and no move: the two layouts share their mid-round code, so the round begins in one layout and
ends in the other.

A change slightly raises the failure rate of its round, so it is made only where the earlier gates
force it. The choice does not depend on the branch, which is not known in time.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ftqc.compiler.gadgets.circuits import MEASUREMENTS, PREPARATIONS, is_transversal
from ftqc.compiler.scheduling.schedule import ScheduleStep


class _RelativeChirality(NamedTuple):
    """The chirality that a patch had at the start of `segment`, or its opposite."""

    segment: int
    is_opposite: bool = False


class _ChiralityUnionFind:
    """A union-find structure over segments, which tracks their relative chirality.

    A *segment* is a part of a patch's lifetime without a change of chirality. Two-patch gates unite
    segments. The root of each set is its earliest segment, which starts unmirrored.
    """

    def __init__(self) -> None:
        self._parents: list[_RelativeChirality] = []

    def add_segment(self) -> _RelativeChirality:
        """Add an unconstrained segment, and return its initial chirality."""
        self._parents.append(_RelativeChirality(len(self._parents)))
        return self._parents[-1]

    def find_root(self, chirality: _RelativeChirality) -> _RelativeChirality:
        """Return `chirality` relative to the root of its set."""
        segment, is_opposite = chirality
        while (parent := self._parents[segment]).segment != segment:
            segment = parent.segment
            is_opposite ^= parent.is_opposite
        self._parents[chirality.segment] = _RelativeChirality(
            segment, is_opposite ^ chirality.is_opposite
        )
        return _RelativeChirality(segment, is_opposite)

    def align_patches(self, gate: ScheduleStep, chiralities: Sequence[_RelativeChirality]) -> bool:
        """Constrain the two `chiralities` so that `gate` is transversal.

        Return False if earlier gates make that impossible.
        """
        earlier, later = sorted(map(self.find_root, chiralities))
        is_aligned = is_transversal(gate.name, earlier.is_opposite, later.is_opposite)
        if earlier.segment == later.segment:
            return is_aligned
        self._parents[later.segment] = _RelativeChirality(earlier.segment, not is_aligned)
        return True


def assign_chiralities(
    layers: Sequence[Sequence[ScheduleStep]], allow_changes: bool
) -> list[dict[int, bool]]:
    """Return, for each of `layers`, a map from each live patch to whether it enters mirrored.

    Without `allow_changes`, some two-patch gates may not be transversal on the data qubits.

    >>> layers = [[ScheduleStep("R", (0,)), ScheduleStep("R", (1,))]]
    >>> layers += [[ScheduleStep("CZ", (0, 1))], [ScheduleStep("CX", (0, 1))]]
    >>> [list(layer.values()) for layer in assign_chiralities(layers, True)]
    [[False, True], [False, True], [False, False]]
    """
    segments = _ChiralityUnionFind()
    current: dict[int, _RelativeChirality] = {}
    entry_chiralities = []
    for layer in layers:
        for step in layer:
            if step.name in PREPARATIONS:
                current[step.patches[0]] = segments.add_segment()
            elif len(step.patches) == 2:
                first, second = step.patches
                if (
                    not segments.align_patches(step, [current[first], current[second]])
                    and allow_changes
                ):
                    current[second] = segments.add_segment()
                    segments.align_patches(step, [current[first], current[second]])
        entry_chiralities.append(dict(current))
        for step in layer:
            patch = step.patches[0]
            if step.name in MEASUREMENTS:
                del current[patch]
            elif step.name == "H":
                current[patch] = current[patch]._replace(is_opposite=not current[patch].is_opposite)
    return [
        {
            patch: segments.find_root(chirality).is_opposite
            for patch, chirality in chiralities.items()
        }
        for chiralities in entry_chiralities
    ]
