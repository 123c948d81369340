"""The 24 one-qubit Clifford gates, by Stim's names, and each as a `cirq.PhasedXZGate`."""

from functools import cache
from itertools import product

import cirq
import stim

_NAME_BY_TABLEAU: dict[str, str] = {
    str(gate.tableau): name
    for name, gate in stim.gate_data().items()
    if gate.is_unitary and gate.is_single_qubit_gate
}


@cache
def compose_cliffords(first: str, second: str) -> str:
    """Return the name of the gate that applies `first` and then `second`.

    >>> compose_cliffords("S", "S"), compose_cliffords("H", "H"), compose_cliffords("X", "H")
    ('Z', 'I', 'SQRT_Y_DAG')
    """
    return _NAME_BY_TABLEAU[str(stim.gate_data(first).tableau.then(stim.gate_data(second).tableau))]


@cache
def _build_exact_gates() -> dict[str, cirq.PhasedXZGate]:
    """Return each Clifford gate, by name, with exponents that are multiples of 1/2.

    Every file format stores such exponents exactly, and stimcirq accepts them all.
    """
    gates: dict[str, cirq.PhasedXZGate] = {}
    for x, z, axis in product((0, 0.5, 1), (0, 0.5, 1, -0.5), (0, 0.5, 1, -0.5)):
        gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
        tableau = stim.Tableau.from_unitary_matrix(cirq.unitary(gate), endian="big")
        gates.setdefault(_NAME_BY_TABLEAU[str(tableau)], gate)
    return gates


@cache
def build_native_gate(name: str, is_injection: bool) -> cirq.PhasedXZGate:
    """Return the Clifford gate `name` as a `PhasedXZGate`.

    If `is_injection`, the returned gate applies H T H first, and then the Clifford gate.
    """
    gate = _build_exact_gates()[name]
    if not is_injection:
        return gate
    t_rotation = cirq.unitary(cirq.XPowGate(exponent=0.25))
    combined_gate = cirq.PhasedXZGate.from_matrix(cirq.unitary(gate) @ t_rotation)
    x, z, axis = (
        round(4 * float(exponent)) / 4
        for exponent in (
            combined_gate.x_exponent,
            combined_gate.z_exponent,
            combined_gate.axis_phase_exponent,
        )
    )
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
