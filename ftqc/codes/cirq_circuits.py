"""Convert a code's circuits to standard Cirq gates, on LineQubits numbered as in Stim."""

from collections.abc import Iterable

import cirq
import stim
import sympy

from ftqc.codes.networks import ExtractionNetwork

_CIRQ_GATES: dict[str, cirq.Gate] = {
    "H": cirq.H,
    "S": cirq.S,
    "H_YZ": cirq.PhasedXZGate(x_exponent=0.5, z_exponent=1, axis_phase_exponent=0),
    "CX": cirq.CNOT,
    "CY": cirq.ControlledGate(cirq.Y),
    "CZ": cirq.CZ,
}
_FEEDBACK_PAULIS = {"CX": cirq.X, "CY": cirq.Y, "CZ": cirq.Z}


def to_cirq(circuit: stim.Circuit, key_prefix: str = "m") -> cirq.Circuit:
    """Convert `circuit` to Cirq. Measurement record r gets the key `{key_prefix}{r}`.

    MX leaves its qubit in the Z basis. Unlike stimcirq's gates, the result needs only Cirq to be
    read from JSON and run.
    """
    steps: list[list[cirq.Operation]] = [[]]
    record_count = 0
    for instruction in circuit:
        name = instruction.name
        if name == "TICK":
            steps.append([])
        for group in instruction.target_groups():
            qubits = [cirq.LineQubit(target.value) for target in group if target.is_qubit_target]
            basis_change = cirq.H.on_each(qubits) if name in ("RX", "MX") else []
            if name in ("R", "RX"):
                steps[-1] += [cirq.reset(*qubits), *basis_change]
            elif name in ("M", "MX"):
                invert_mask = (True,) if group[0].is_inverted_result_target else ()
                key = f"{key_prefix}{record_count}"
                steps[-1] += [
                    *basis_change,
                    cirq.measure(*qubits, key=key, invert_mask=invert_mask),
                ]
                record_count += 1
            elif group[0].is_measurement_record_target:
                key = f"{key_prefix}{record_count + group[0].value}"
                steps[-1].append(_FEEDBACK_PAULIS[name].on(*qubits).with_classical_controls(key))
            else:
                steps[-1].append(_CIRQ_GATES[name].on(*qubits))
    return cirq.Circuit(moment for step in steps for moment in cirq.Circuit(step))


def build_confirmation_loop(network: ExtractionNetwork, round_count: int) -> cirq.Circuit:
    """Return a loop that repeats `round_count` rounds of `network` until their syndromes agree.

    Inner loops prepare the cat states again until they pass verification. The syndrome bit of
    generator g is the parity of the last results `round0_m{r}`, for r in
    `network.syndrome_records[g]`.
    """
    body = cirq.Circuit()
    for round_index in range(round_count):
        flag_keys = [
            [f"round{round_index}_flag{flag}"]
            for flag in range(network.preparation.num_measurements)
        ]
        body += _repeat_until_even(
            to_cirq(network.preparation, f"round{round_index}_flag"), flag_keys
        )
        body += to_cirq(network.coupling, f"round{round_index}_m")
    comparisons = [
        [
            f"round{compared_round}_m{record}"
            for compared_round in (0, round_index)
            for record in records
        ]
        for round_index in range(1, round_count)
        for records in network.syndrome_records
    ]
    return _repeat_until_even(body, comparisons)


def _repeat_until_even(body: cirq.Circuit, key_groups: Iterable[list[str]]) -> cirq.Circuit:
    """Return a loop that repeats `body` until each of `key_groups` has even parity."""
    parities = [sympy.Xor(*map(sympy.Symbol, keys)) for keys in key_groups if keys]
    if not parities:
        return body
    condition = cirq.SympyCondition(sympy.Not(sympy.Or(*parities)))
    loop = cirq.CircuitOperation(body.freeze(), use_repetition_ids=False, repeat_until=condition)
    return cirq.Circuit(loop)
