"""Find the effect of each fault of the cultivation circuit, in one backward pass.

An effect is a bit mask, and the effects of several faults add by XOR. A T or CCZ gate is diagonal,
so it commutes with a Z, and with an X up to a phase. The pass treats those gates as the identity,
and records which of their qubits a fault flips. `postselection.py` computes the phases from that.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import stim

from ftqc.compiler.gadgets.patch import Patch, Site
from ftqc.hardware.noise import ONE_QUBIT_PAULIS, TWO_QUBIT_PAULIS
from ftqc.magic.cultivation.circuit import (
    CCZ_TAG,
    DIAGONAL,
    HANDOFF_TAG,
    POSTSELECTED,
    T_TAG,
    TOP_ROW,
    UNROTATED_CHECKS,
)

BITS_PER_BASIS = 7
"""A residue is the class of a Pauli on the unrotated code. Its lower bits say whether it flips the
logical X and each of the six X checks. Its upper bits do so for the logical Z and the Z checks."""
RESIDUE_BITS = 2 * BITS_PER_BASIS
EARLY_SHIFT = RESIDUE_BITS
"""Before the escape, an effect has four fields, from its lowest bit: the residue; at `EARLY_SHIFT`,
the residue's upper half again if the fault precedes the last T gates; at `FLIPS_SHIFT`, the flips
at T and CCZ gates; and at `DETECTORS_SHIFT`, the postselected detectors."""
FLIPS_SHIFT = EARLY_SHIFT + BITS_PER_BASIS
DETECTORS_SHIFT = FLIPS_SHIFT + 64
X_FLIPPED, Z_FLIPPED = 1, 2
"""In the escape, an effect is these two bits for the logical operators, and then the detectors."""
_FILLER_RATE = 1e-14
"""The rate of a flip after each gate of the escape, which adds any edges that the noise lacks."""

_OPERATOR_SUPPORTS = {
    basis: [set(logical), *(check.support for check in UNROTATED_CHECKS if check.basis == basis)]
    for basis, logical in (("X", DIAGONAL), ("Z", TOP_ROW))
}


class PhaseGate(NamedTuple):
    """A T or CCZ gate.

    Attributes:
        eighths: The phase, in eighths of a turn, that the gate applies if its qubits are all 1.
        z_effects: The effect of a Z on each of its qubits, which identifies that qubit's parity.
        flip_bit: The bit of an effect that is set if the gate's first qubit is flipped.
    """

    eighths: int
    z_effects: tuple[int, ...]
    flip_bit: int


class CultivationFaults(NamedTuple):
    """The faults of one circuit, with those of equal effect merged.

    Attributes:
        rates_before_escape: The rate of each effect before the escape.
        phase_gates: The T and CCZ gates, in time order.
        postselected_detectors: The coordinates of each postselected detector.
        rates_in_escape: The rate of each effect in the escape.
        escape_detectors: The coordinates of each detector of the escape.
        residue_effects: The effect in the escape of each residue.
    """

    rates_before_escape: dict[int, float]
    phase_gates: list[PhaseGate]
    postselected_detectors: list[list[float]]
    rates_in_escape: dict[int, float]
    escape_detectors: list[list[float]]
    residue_effects: dict[int, int]


def compute_residue(pauli: str, site: Site) -> int:
    """Return the residue of `pauli`, which is "X" or "Z", on `site` of the unrotated code."""
    supports = _OPERATOR_SUPPORTS["Z" if pauli == "X" else "X"]
    flips = sum((site in support) << bit for bit, support in enumerate(supports))
    return flips << BITS_PER_BASIS if pauli == "X" else flips


def find_faults(circuit: stim.Circuit, patch: Patch) -> CultivationFaults:
    """Return the faults of the noisy cultivation `circuit`, whose state escapes to `patch`."""
    coordinates = list(circuit.get_detector_coordinates().values())
    postselected_count = sum(detector[2] == POSTSELECTED for detector in coordinates)
    tracker = _BackwardEffectTracker(circuit, patch, postselected_count)
    for instruction in reversed(circuit):
        tracker.undo_instruction(instruction)
    rates_before_escape, rates_in_escape = (
        {effect: rate for effect, rate in rates.items() if effect and rate}
        for rates in (tracker.current_rates, tracker.escape_rates)
    )
    return CultivationFaults(
        rates_before_escape,
        tracker.phase_gates[::-1],
        coordinates[:postselected_count],
        rates_in_escape,
        coordinates[postselected_count:],
        tracker.residue_effects,
    )


def _iter_pauli_terms(name: str, probabilities: list[float]) -> Iterator[tuple[str, float]]:
    """Yield the nonzero (Pauli, probability) terms of Stim's noise channel `name`."""
    paulis = TWO_QUBIT_PAULIS if name.endswith("2") else ONE_QUBIT_PAULIS
    if name.endswith("ERROR"):
        paulis = (name[0],)
    if name.startswith("DEPOLARIZE"):
        probabilities = [probabilities[0] / len(paulis)] * len(paulis)
    return (term for term in zip(paulis, probabilities, strict=True) if term[1])


class _BackwardEffectTracker:
    """Tracks the effect of an X and of a Z on each qubit, from a circuit's end to its start.

    Attributes:
        escape_rates: The rate of each effect in the escape.
        current_rates: The table to which faults are added: `escape_rates` until the pass reaches
            the start of the escape, and then a new table for the earlier faults.
        phase_gates: The T and CCZ gates passed so far, the latest first.
        residue_effects: The effect in the escape of each residue.
    """

    def __init__(self, circuit: stim.Circuit, patch: Patch, postselected_count: int) -> None:
        coordinates = circuit.get_final_qubit_coordinates()
        self._sites = {qubit: (int(x), int(y)) for qubit, (x, y) in coordinates.items()}
        self._x_effects, self._z_effects = [0] * len(coordinates), [0] * len(coordinates)
        for qubit in patch.data_qubits:
            self._z_effects[qubit] = X_FLIPPED * (patch.sites[qubit][0] == 1)
            self._x_effects[qubit] = Z_FLIPPED * (patch.sites[qubit][1] == 1)
        self._measurement_effects = [0] * circuit.num_measurements
        self._detector_index = circuit.num_detectors
        self._postselected_count = postselected_count
        self._next_flip_bit = FLIPS_SHIFT
        self.escape_rates: defaultdict[int, float] = defaultdict(float)
        self.current_rates = self.escape_rates
        self.phase_gates: list[PhaseGate] = []
        self.residue_effects = {0: 0}

    def undo_instruction(self, instruction: stim.CircuitInstruction) -> None:
        """Propagate the effects backwards through `instruction`, and record its faults."""
        name, probabilities = instruction.name, instruction.gate_args_copy()
        x, z = self._x_effects, self._z_effects
        target_groups = instruction.target_groups()[::-1]
        qubit_groups = [[target.value for target in group] for group in target_groups]
        if instruction.tag:
            self._undo_tagged_instruction(instruction, [group[0] for group in qubit_groups])
        if name == "DETECTOR":
            self._detector_index -= 1
            escape_index = self._detector_index - self._postselected_count
            if escape_index >= 0:
                detector_mask = 4 << escape_index
            else:
                detector_mask = 1 << DETECTORS_SHIFT + self._detector_index
            for record in instruction.targets_copy():
                self._measurement_effects[record.value] ^= detector_mask
        elif name in ("CX", "CZ"):
            for a, b in qubit_groups:
                self._undo_two_qubit_gate(name, a, b)
        elif name in ("H", "R", "RX"):
            for (qubit,) in qubit_groups:
                x[qubit], z[qubit] = (z[qubit], x[qubit]) if name == "H" else (0, 0)
        elif name in ("M", "MX", "MPP"):
            for group in target_groups:
                effect = self._measurement_effects.pop()
                self.current_rates[effect] += sum(probabilities)
                for target in group:
                    anticommuting = z if name == "MX" or target.is_x_target else x
                    anticommuting[target.value] ^= effect
        elif name == "E":
            effect = 0
            for target in target_groups[0]:
                effect ^= 0 if target.is_z_target else x[target.value]
                effect ^= 0 if target.is_x_target else z[target.value]
            self.current_rates[effect] += probabilities[0]
        elif probabilities and stim.gate_data(name).is_noisy_gate:
            self._record_channel(list(_iter_pauli_terms(name, probabilities)), qubit_groups)

    def _undo_two_qubit_gate(self, name: str, a: int, b: int) -> None:
        x, z = self._x_effects, self._z_effects
        if self.current_rates is self.escape_rates:
            for effect in (x[a], z[a], x[b], z[b]):
                self.current_rates[effect] += _FILLER_RATE
        if name == "CX":
            x[a], z[b] = x[a] ^ x[b], z[b] ^ z[a]
        else:
            x[a], x[b] = x[a] ^ z[b], x[b] ^ z[a]

    def _record_channel(
        self, terms: list[tuple[str, float]], qubit_groups: Sequence[Sequence[int]]
    ) -> None:
        """Add the (Pauli, probability) `terms` of a channel on each of `qubit_groups`."""
        x, z, rates = self._x_effects, self._z_effects, self.current_rates
        for group in qubit_groups:
            first_effects, last_effects = (
                {"I": 0, "X": x[qubit], "Y": x[qubit] ^ z[qubit], "Z": z[qubit]}
                for qubit in (group[0], group[-1])
            )
            for paulis, probability in terms:
                rates[first_effects[paulis[0]] ^ last_effects[paulis[1:] or "I"]] += probability

    def _undo_tagged_instruction(
        self, instruction: stim.CircuitInstruction, qubits: list[int]
    ) -> None:
        name, tag = instruction.name, instruction.tag
        if tag == HANDOFF_TAG:
            self._convert_effects_to_residues(qubits)
        elif tag == CCZ_TAG:
            for start in range(0, len(qubits), 3):
                self._record_phase_gate(4, qubits[start : start + 3], is_x_basis=False)
        elif tag == T_TAG:
            # With native CZ, a qubit may be conjugated by H, so that its T gate rotates about X.
            is_x_basis = name.startswith("SQRT_X")
            if not self.phase_gates:  # these are the circuit's last T gates: see `EARLY_SHIFT`
                for effects in (self._x_effects, self._z_effects):
                    effects[:] = [
                        effect | (effect % (1 << RESIDUE_BITS) >> BITS_PER_BASIS) << EARLY_SHIFT
                        for effect in effects
                    ]
            for qubit in qubits:
                self._record_phase_gate(7 if name.endswith("DAG") else 1, [qubit], is_x_basis)

    def _record_phase_gate(self, eighths: int, qubits: list[int], is_x_basis: bool) -> None:
        """Record a gate with the phase `eighths`, and allocate a flip bit to each of `qubits`."""
        flip_effects = self._z_effects if is_x_basis else self._x_effects
        sign_effects = self._x_effects if is_x_basis else self._z_effects
        z_effects = tuple(sign_effects[qubit] for qubit in qubits)
        self.phase_gates.append(PhaseGate(eighths, z_effects, self._next_flip_bit))
        for qubit in qubits:
            flip_effects[qubit] ^= 1 << self._next_flip_bit
            self._next_flip_bit += 1

    def _convert_effects_to_residues(self, qubits: list[int]) -> None:
        """Replace the effects on `qubits` by residues, at the start of the escape.

        The residue of an earlier fault determines its effect in the escape, by `residue_effects`.
        """
        table = self.residue_effects
        for qubit in qubits:
            for pauli, effects in (("X", self._x_effects), ("Z", self._z_effects)):
                residue = compute_residue(pauli, self._sites[qubit])
                if residue not in table:
                    table |= {
                        other_residue ^ residue: other_effect ^ effects[qubit]
                        for other_residue, other_effect in table.items()
                    }
                effects[qubit] = residue
        self.current_rates = defaultdict(float)
