"""Compute the time and the failures of a scheduled program, at every distance at once."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ftqc.costing.gadget_counts import GadgetCounts
from ftqc.costing.profiles import REFLECTION_WIDTHS, ROOT_WIDTHS
from ftqc.hardware.distances import DISTANCES
from ftqc.hardware.machines import Moves
from ftqc.utils.arrays import FloatArray

GROWTH_ROUNDS = 3
"""The rounds that check a magic state on its new patch before its gate. The decoder goes on to
follow its checks through that gate, so d rounds are no safer (`benchmarks/growth.py`)."""
_FOLD_ROOT_WIDTHS = np.array([[0], [2 * math.sqrt(REFLECTION_WIDTHS)]])
"""The time of folding, in moves of one patch width: for a layer without and with an S gate."""


@dataclass(frozen=True)
class MachineCostModel:
    """Error rates and timings. Each array has an entry for each of `DISTANCES`.

    Attributes:
        rates: Failures of one gadget: a row for each of `RATE_NAMES`.
        overlap: The correlation between failures of the reliable products that cross one gate.
        rounds: Rounds of syndrome extraction a layer.
        round_seconds: The time of one round.
        reaction_seconds: The time from a measurement to the gate that depends on it.
        moves: The parameters of patch moves, if the machine has any.
    """

    rates: FloatArray
    overlap: float
    rounds: int
    round_seconds: float
    reaction_seconds: float
    moves: Moves | None

    @cached_property
    def _seconds_per_width(self) -> FloatArray:
        return self.moves.compute_seconds_per_width() if self.moves else np.zeros(len(DISTANCES))

    def compute_layer_seconds(self, gadgets: GadgetCounts, at_least: float = 0.0) -> FloatArray:
        """Return the mean time of a layer, where none is shorter than `at_least`."""
        round_seconds = self.rounds * self.round_seconds
        if not self.moves:
            return np.full(len(DISTANCES), max(round_seconds, at_least))
        # An S gate folds its patch and unfolds it in mid-round, where no measurement hides that.
        busy = round_seconds + _FOLD_ROOT_WIDTHS * self._seconds_per_width
        waiting = np.maximum(0, at_least - busy)
        hidden_root = (self.moves.overlap + waiting) / self._seconds_per_width
        moving = self._seconds_per_width * _compute_exposed_root(self.moves, gadgets, hidden_root)
        unfolded, folded = busy + waiting + moving
        seconds: FloatArray = (1 - gadgets.fold_share) * unfolded + gadgets.fold_share * folded
        return seconds

    def compute_runtime(self, gadgets: GadgetCounts) -> FloatArray:
        """Return the run time. A reaction includes the layer of the measurement that starts it."""
        other_layers = max(0, gadgets.layers - gadgets.reactions)
        reacting = self.compute_layer_seconds(gadgets, at_least=self.reaction_seconds)
        return other_layers * self.compute_layer_seconds(gadgets) + gadgets.reactions * reacting

    @cached_property
    def models_without_delay(self) -> dict[str, MachineCostModel]:
        """The same machine if its `rounds`, `moves` or `reactions` took no time."""
        exposed_moves = self.moves and self.moves.model_copy(update={"overlap": 0.0})
        return {
            "rounds": replace(self, round_seconds=0, moves=exposed_moves),
            "moves": replace(self, moves=None),
            "reactions": replace(self, reaction_seconds=0),
        }

    def compute_failures(
        self, gadgets: GadgetCounts, runtime: FloatArray | None = None
    ) -> FloatArray:
        """Return the expected failures, with those of the rounds during moves and reactions.

        `runtime` is the result of `compute_runtime`, if the caller has it.
        """
        runtime = self.compute_runtime(gadgets) if runtime is None else runtime
        waiting = np.maximum(0, runtime - gadgets.layers * self.rounds * self.round_seconds)
        weights = np.array(gadgets.get_error_weights(self.overlap, self.rounds))
        failures: FloatArray = weights @ self.rates
        return failures + self.compute_waiting_failures(gadgets) * waiting

    def compute_waiting_failures(self, gadgets: GadgetCounts) -> FloatArray:
        """Return the expected failures for each second that the program waits."""
        failures: FloatArray = gadgets.exposed_patches / self.round_seconds * self.rates[0]
        return failures

    def compute_growth_seconds(self, patches: float) -> FloatArray:
        """Return the time to check a new state and move it to a random one of `patches` sites."""
        widths = self.moves.estimate_travel_widths(patches) if self.moves else 0
        return GROWTH_ROUNDS * self.round_seconds + math.sqrt(widths) * self._seconds_per_width

    def compute_growth_failures(self, patches: float) -> FloatArray:
        """Return the failures of a state's new patch during `compute_growth_seconds`."""
        round_count = self.compute_growth_seconds(patches) / self.round_seconds
        failures: FloatArray = round_count * self.rates[0]
        return failures

    @property
    def leaving_failures(self) -> FloatArray:
        """The failures of the patch that a state leaves: d idle rounds, more than is simulated."""
        failures: FloatArray = DISTANCES * self.rates[0]
        return failures


def _compute_exposed_root(
    moves: Moves, gadgets: GadgetCounts, hidden_root: FloatArray
) -> FloatArray:
    """Return the mean excess over `hidden_root` of the square root of a layer's longest move.

    Lengths are in patch widths, and a move's time is proportional to that root.
    """
    if gadgets.travel is not None and (moves.travel == "placed" or not gadgets.travel[0]):
        # This is convex, so the chords between the known points can only overstate it.
        return np.asarray(np.interp(hidden_root, ROOT_WIDTHS, gadgets.travel))
    # Without a placement, any layer may reflect a patch, and any two-patch gate be a CZ. A patch
    # stays where it was last needed, which is as far from its next partner as any other site.
    widths = moves.estimate_travel_widths(max(gadgets.patches, gadgets.qubits))
    near = np.maximum(0, math.sqrt(REFLECTION_WIDTHS) - hidden_root)
    far = np.maximum(0, math.sqrt(widths + REFLECTION_WIDTHS) - hidden_root)
    mean: FloatArray = near + (far - near) * (gadgets.cnot_layers / gadgets.layers)
    return mean
