"""Rewrite a circuit in CZ and one-qubit gates, with resets and measurements in Z.

A qubit is *conjugated* while it differs by an H from its state in the input circuit. The target of
a CNOT must be conjugated, and so must a qubit that is measured in X. An H in the input circuit only
toggles whether its qubit counts as conjugated, so no two H gates ever follow each other.
"""

from collections import defaultdict
from collections.abc import Iterable

import stim

_H_CONJUGATES = {"I": "I", "X": "Z", "Y": "Y", "Z": "X", "S": "SQRT_X", "S_DAG": "SQRT_X_DAG"}


def convert_to_cz(circuit: stim.Circuit) -> tuple[stim.Circuit, list[int]]:
    """Return the rewritten `circuit`, and the new index of each of its time steps.

    H gates take the minimum number of additional time steps, except that those needed by the first
    step are part of it. An empty step gets an H step on each side, to stay synchronised with a fold
    on another patch. Conjugation is undone before each step that measures, so qubits idle in their
    original basis. A measured qubit must be reset before its next use.

    >>> print(convert_to_cz(stim.Circuit("RX 0 \\n R 1 \\n TICK \\n CX 0 1 \\n TICK \\n MX 0"))[0])
    R 0 1
    TICK
    H 0 1
    TICK
    CZ 0 1
    TICK
    H 0 1
    TICK
    M 0
    """
    steps: list[list[stim.CircuitInstruction]] = [[]]
    for instruction in circuit.flattened():
        if instruction.name == "TICK":
            steps.append([])
        else:
            steps[-1].append(instruction)
    writer = _CzRewriter()
    for index, step in enumerate(steps):
        if index and not (step and steps[index - 1]):
            writer.hadamards[index] = []
        writer.write_step(step)
    texts: list[str] = []
    step_indices = []
    for index, lines in enumerate(writer.steps):
        qubits = writer.hadamards.get(index)
        hadamard_lines = [_format_instruction("H", sorted(qubits))] if qubits else []
        if index and index in writer.hadamards:
            texts.append("".join(hadamard_lines))
        step_indices.append(len(texts))
        texts.append("\n".join(lines if index else hadamard_lines + lines))
    return stim.Circuit("\nTICK\n".join(texts)), step_indices


def _format_instruction(gate: str, qubits: Iterable[int]) -> str:
    return f"{gate} {' '.join(map(str, qubits))}"


class _CzRewriter:
    """Rewrites a circuit one time step at a time.

    Attributes:
        steps: The rewritten lines of each time step.
        hadamards: For the index of a time step, the qubits that take an H just before it.
    """

    def __init__(self) -> None:
        self.steps: list[list[str]] = []
        self.hadamards: dict[int, list[int]] = {}
        self._conjugated: set[int] = set()
        self._first_free_steps: defaultdict[int, int] = defaultdict(int)

    def write_step(self, step: list[stim.CircuitInstruction]) -> None:
        self.steps.append([])
        for instruction in step:
            self.steps[-1] += self._rewrite_instruction(instruction)
        if any(instruction.name in ("M", "MX") for instruction in step):
            resets = (instruction for instruction in step if instruction.name == "RX")
            reset_in_x = {target.value for reset in resets for target in reset.targets_copy()}
            self._require_basis(sorted(self._conjugated - reset_in_x), conjugated=False)

    def _rewrite_instruction(self, instruction: stim.CircuitInstruction) -> list[str]:
        """Return the lines that replace `instruction`, and schedule the H gates that it needs."""
        name = instruction.name
        tag = f"[{instruction.tag}]" if instruction.tag else ""
        targets = (target.qubit_value for target in instruction.targets_copy())
        qubits = [qubit for qubit in targets if qubit is not None]
        if name == "H":
            self._conjugated.symmetric_difference_update(qubits)
            return []
        if name in _H_CONJUGATES:
            self._mark_busy(qubits)
            lines = []
            for gate, conjugated in ((name, False), (_H_CONJUGATES[name], True)):
                if gate_qubits := [
                    qubit for qubit in qubits if (qubit in self._conjugated) == conjugated
                ]:
                    lines.append(_format_instruction(gate + tag, gate_qubits))
            return lines
        if name == "CX":
            self._require_basis(qubits[::2], conjugated=False)
            self._require_basis(qubits[1::2], conjugated=True)
            return [_format_instruction("CZ" + tag, qubits)]
        if name in ("R", "RX"):
            self._mark_busy(qubits)
            self._conjugated.difference_update(qubits)
            self._conjugated.update(qubits if name == "RX" else ())
            return [_format_instruction("R" + tag, qubits)]
        if name == "MX":
            self._require_basis(qubits, conjugated=True)
            self._conjugated.difference_update(qubits)
            return [_format_instruction("M" + tag, qubits)]
        if name != "QUBIT_COORDS":
            self._require_basis(qubits, conjugated=False)
        return [str(instruction)]

    def _require_basis(self, qubits: list[int], *, conjugated: bool) -> None:
        """Bring `qubits` into the conjugated basis, or out of it, for the current time step.

        A qubit that needs an H gets it in the earliest H step since the qubit's last use.
        """
        current_step = len(self.steps) - 1
        for qubit in qubits:
            if (qubit in self._conjugated) != conjugated:
                first_free_step = self._first_free_steps[qubit]
                if first_free_step > current_step:
                    raise ValueError(f"qubit {qubit} is used in both bases in one time step")
                candidates = (
                    index
                    for index in range(first_free_step, current_step)
                    if index in self.hadamards
                )
                hadamard_step = next(candidates, current_step)
                self.hadamards.setdefault(hadamard_step, []).append(qubit)
                self._conjugated ^= {qubit}
        self._mark_busy(qubits)

    def _mark_busy(self, qubits: list[int]) -> None:
        self._first_free_steps.update(dict.fromkeys(qubits, len(self.steps)))
