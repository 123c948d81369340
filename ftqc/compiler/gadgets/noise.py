"""The pass that adds a noise model to a noiseless Stim circuit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import stim

from ftqc.compiler.gadgets.native import convert_to_cz
from ftqc.hardware.noise import ONE_QUBIT_PAULIS, TWO_QUBIT_PAULIS, NoiseModel, NoiseRate, sum_rate

IDEAL_TAG = "ideal"
"""The tag that keeps an instruction noiseless."""


class _CircuitLine(NamedTuple):
    """One line of a circuit. `qubits` is empty unless it is a gate, a reset or a measurement."""

    text: str
    gate: stim.GateData
    is_ideal: bool
    targets: str
    qubits: list[int]


_LINE_PATTERN = re.compile(r"(\w+)(?:\[([^\]]*)\])?(?:\([^)]*\))?(.*)")


def add_noise(
    circuit: stim.Circuit,
    model: NoiseModel,
    *,
    inputs: Iterable[int] = (),
    outputs: Iterable[int] = (),
    moves: Mapping[int, Sequence[int]] | None = None,
) -> stim.Circuit:
    """Return `circuit`, whose time steps are separated by TICKs, with the noise of `model`.

    A qubit is live between two operations unless the second resets it. Instructions tagged
    `[ideal]` stay noiseless, and so does a time step that has no other operations.

    Args:
        circuit: The noiseless circuit.
        model: The noise model.
        inputs: Qubits that are live from the start.
        outputs: Qubits that are live until the end.
        moves: For the index of a time step, the qubits that move at its start. The two-qubit gates
            of every other step shuttle their ancillas, taken to be the higher qubit of each pair.

    >>> from ftqc.hardware.noise import build_noise_model
    >>> model = build_noise_model("uniform", 0.01)
    >>> print(add_noise(stim.Circuit("H 0 \\n M 1"), model, inputs=[2]))
    H 0
    DEPOLARIZE1(0.01) 0
    M(0.01) 1
    """
    moves = moves or {}
    if model.native_gates == "cz":
        circuit, step_indices = convert_to_cz(circuit)
        moves = {step_indices[index]: qubits for index, qubits in moves.items()}
    steps = _parse_time_steps(circuit)
    live_by_step = _find_live_qubits(steps, set(inputs), set(outputs))
    lines: list[str] = []
    for index, (step, live_qubits) in enumerate(zip(steps, live_by_step, strict=True)):
        if index in moves:
            lines += _format_lossy_channel(model, "move", moves[index])
        elif paired_qubits := _list_paired_qubits(step):
            ancillas = list(map(max, paired_qubits[::2], paired_qubits[1::2], strict=False))
            lines += _format_lossy_channel(model, "shuttle", ancillas)
        for instruction in step:
            lines += _format_noisy_instruction(instruction, model)
        lines += _format_idle_noise(step, live_qubits, model)
        lines.append("TICK")
    return stim.Circuit("\n".join(lines[:-1]))


def _parse_time_steps(circuit: stim.Circuit) -> list[list[_CircuitLine]]:
    """Split `circuit` at its TICKs, and parse each line."""
    steps: list[list[_CircuitLine]] = [[]]
    for match in _LINE_PATTERN.finditer(str(circuit.flattened())):
        name, tag, targets = match.groups()
        if name == "TICK":
            steps.append([])
            continue
        gate = stim.gate_data(name)
        is_measurement = gate.produces_measurements and name != "MPAD"
        is_operation = gate.is_unitary or gate.is_reset or is_measurement
        is_feedback = "[" in targets
        qubits = []
        if is_operation and not is_feedback:
            qubits = list(map(int, re.findall(r"\d+", targets)))
        steps[-1].append(_CircuitLine(match[0], gate, tag == IDEAL_TAG, targets, qubits))
    return steps


def _find_live_qubits(
    steps: list[list[_CircuitLine]], inputs: set[int], outputs: set[int]
) -> list[set[int]]:
    """Return, for each of `steps`, the qubits that hold a state which is still needed."""
    started_by_step = [inputs]
    for step in steps:
        started_by_step.append(
            started_by_step[-1].union(*(instruction.qubits for instruction in step))
        )
    needed_qubits = set(outputs)
    live_by_step = []
    for step, started_qubits in zip(reversed(steps), reversed(started_by_step[1:]), strict=True):
        live_by_step.append(needed_qubits & started_qubits)
        for instruction in reversed(step):
            if instruction.gate.is_reset and not instruction.gate.produces_measurements:
                needed_qubits.difference_update(instruction.qubits)
            else:
                needed_qubits.update(instruction.qubits)
    return live_by_step[::-1]


def _format_channel(name: str, rate: NoiseRate, qubits: Iterable[int]) -> list[str]:
    """Return the Stim line of a noise channel on `qubits`, or no line if it has no effect.

    A scalar `rate` gives the channel `name`, and a rate per Pauli gives a `PAULI_CHANNEL`.
    """
    targets = " ".join(map(str, qubits))
    if not (sum_rate(rate) and targets):
        return []
    if not isinstance(rate, tuple):
        return [f"{name}({rate!r}) {targets}"]
    width = len(rate[0][0])
    paulis = ONE_QUBIT_PAULIS if width == 1 else TWO_QUBIT_PAULIS
    probabilities = ", ".join(repr(dict(rate).get(pauli, 0)) for pauli in paulis)
    return [f"PAULI_CHANNEL_{width}({probabilities}) {targets}"]


def _format_lossy_channel(model: NoiseModel, kind: str, qubits: Sequence[int]) -> list[str]:
    """Return the lines of the noise term `kind` on `qubits`, followed by its atom loss."""
    name = "DEPOLARIZE2" if kind == "two_qubit" else "DEPOLARIZE1"
    loss_lines = _format_channel("Y_ERROR", model.get_loss_probability(kind), qubits)
    return _format_channel(name, getattr(model, kind), qubits) + loss_lines


def _list_paired_qubits(step: list[_CircuitLine]) -> list[int]:
    """Return the qubits of the noisy two-qubit gates in `step`, pair by pair."""
    gates = (
        line
        for line in step
        if line.gate.is_unitary and line.gate.is_two_qubit_gate and not line.is_ideal
    )
    return [qubit for gate in gates for qubit in gate.qubits]


def _format_noisy_instruction(instruction: _CircuitLine, model: NoiseModel) -> list[str]:
    """Return the lines of `instruction` with its gate, reset or measurement noise."""
    text, gate, is_ideal, targets, qubits = instruction
    if is_ideal or not qubits:
        return [text]
    if gate.is_unitary:
        if len(set(qubits)) < len(qubits):
            raise ValueError(f"{gate.name} acts twice on one qubit in one time step")
        if gate.is_two_qubit_gate:
            return [text, *_format_lossy_channel(model, "two_qubit", qubits)]
        return [text, *_format_channel("DEPOLARIZE1", model.one_qubit, qubits)]
    lines = [text]
    if gate.produces_measurements and isinstance(model.measure, tuple):
        lines = [*_format_channel("PAULI_CHANNEL_1", model.measure, qubits), text]
    elif gate.produces_measurements and model.measure:
        lines = [f"{gate.name}({model.measure!r}){targets}"]
    if gate.is_reset:
        flip = "Z_ERROR" if gate.name.endswith("X") else "X_ERROR"
        return lines + _format_channel(flip, model.reset, qubits)
    return lines + _format_channel("DEPOLARIZE1", model.after_measure, qubits)


def _format_idle_noise(
    step: list[_CircuitLine], live_qubits: set[int], model: NoiseModel
) -> list[str]:
    """Return the `idle`, `wait` and `spectator` noise on the `live_qubits` during `step`."""
    operations = [instruction for instruction in step if instruction.qubits]
    if operations and all(instruction.is_ideal for instruction in operations):
        return []
    # Ideal unitaries are Pauli frame updates, so their qubits still idle.
    operations = [line for line in operations if not (line.is_ideal and line.gate.is_unitary)]
    idle_qubits = live_qubits.difference(*(instruction.qubits for instruction in operations))
    lines = _format_channel("DEPOLARIZE1", model.idle, sorted(idle_qubits))
    if any(not (instruction.gate.is_unitary or instruction.is_ideal) for instruction in operations):
        gate_qubits = (
            line.qubits for line in operations if line.gate.is_unitary and not line.is_ideal
        )
        lines += _format_channel("DEPOLARIZE1", model.wait, sorted(idle_qubits.union(*gate_qubits)))
    if paired_qubits := _list_paired_qubits(step):
        collapsed_qubits = (line.qubits for line in operations if not line.gate.is_unitary)
        spectators = sorted(live_qubits.difference(paired_qubits, *collapsed_qubits))
        lines += _format_lossy_channel(model, "spectator", spectators)
    return lines
