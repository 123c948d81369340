"""Arrange gates in time steps, which `add_noise` requires."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import stim

type StimGate = tuple[str, Sequence[int]]


def pack_gates(gates: Iterable[StimGate]) -> list[list[StimGate]]:
    """Group `gates` into time steps, each as early as the earlier gates on its qubits allow.

    >>> pack_gates([("H", [0]), ("CX", [0, 1]), ("H", [2])])
    [[('H', [0]), ('H', [2])], [('CX', [0, 1])]]
    """
    steps: list[list[StimGate]] = []
    next_free_step: defaultdict[int, int] = defaultdict(int)
    for name, qubits in gates:
        step_index = max(next_free_step[qubit] for qubit in qubits)
        if step_index == len(steps):
            steps.append([])
        steps[step_index].append((name, qubits))
        next_free_step.update(dict.fromkeys(qubits, step_index + 1))
    return steps


def to_stim_circuit(steps: Iterable[Iterable[StimGate]]) -> stim.Circuit:
    """Return `steps` as a circuit, separated by TICKs. `M!` and `MX!` invert their results."""
    step_texts = (
        "\n".join(
            f"{name.rstrip('!')} {'!' * name.endswith('!')}{' '.join(map(str, qubits))}"
            for name, qubits in step
        )
        for step in steps
    )
    return stim.Circuit("\nTICK\n".join(filter(None, step_texts)))


def join_circuits(*circuits: stim.Circuit) -> stim.Circuit:
    """Concatenate `circuits`, starting a new time step for each."""
    joined = stim.Circuit()
    for circuit in filter(len, circuits):
        if len(joined):
            joined.append("TICK")
        joined += circuit
    return joined


def format_detector(records: Iterable[int], record_count: int, tag: str = "") -> str:
    """Return the DETECTOR line for the parity of `records`, after `record_count` measurements.

    `records` are indices into those measurements. A negative index refers to an earlier one.
    """
    name = f"DETECTOR[{tag}]" if tag else "DETECTOR"
    return " ".join([name, *(f"rec[{record - record_count}]" for record in records)])
