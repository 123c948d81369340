"""Build circuits for Qiskit library gates whose definition is expensive, very large or missing.

Qiskit's high-level synthesis chooses a method by the idle qubits of a circuit. Here ancillas are
always available, so each gate uses the method with the fewest Toffolis and T gates.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from ftqc.lowering.decompositions import estimate_fourier_part_count
from ftqc.programs.limits import MAX_DECOMPOSITION_OPS
from ftqc.utils.messages import InputError


def synthesise_library_gate(op: Any) -> Any | None:
    """Return a circuit on the qubits of `op` plus clean ancillas, or None to use its definition."""
    method = _get_synthesis_methods().get(getattr(op, "base_class", type(op)))
    return None if method is None else method(op)


@cache
def _get_synthesis_methods() -> dict[type, Callable[[Any], Any]]:
    """Return the function that builds the circuit of a gate, keyed by the gate's class."""
    from qiskit.circuit import library
    from qiskit.quantum_info import Clifford
    from qiskit.transpiler.passes.synthesis import hls_plugins

    def wrap_plugin(plugin_type: type) -> Callable[[Any], Any]:
        return lambda op: plugin_type().run(op, num_clean_ancillas=op.num_qubits)

    def build_comparator(op: Any) -> Any:
        # On one bit, Qiskit's circuit is wrong for a value between 1 and 2.
        rounded_gate = library.IntegerComparatorGate(op.num_qubits - 1, math.ceil(op.value), op.geq)
        return wrap_plugin(hls_plugins.IntComparatorSynthesisDefault)(rounded_gate)

    return {
        library.IntegerComparatorGate: build_comparator,
        library.HalfAdderGate: wrap_plugin(hls_plugins.HalfAdderSynthesisDefault),
        library.ModularAdderGate: _build_modular_adder,
        library.MultiplierGate: _build_multiplier,
        library.PermutationGate: wrap_plugin(hls_plugins.BasicSynthesisPermutation),
        Clifford: wrap_plugin(hls_plugins.DefaultSynthesisClifford),
    }


def _build_modular_adder(op: Any) -> Any:
    """Return a circuit that adds the lower bits, with their carry into the highest bit.

    Qiskit's `modular_v17` has four T gates for each Toffoli of this circuit, and a control would
    turn those into rotations.
    """
    from qiskit import QuantumCircuit, QuantumRegister
    from qiskit.circuit.library import HalfAdderGate

    addend = QuantumRegister(op.num_state_qubits)
    total = QuantumRegister(op.num_state_qubits)
    circuit = QuantumCircuit(addend, total)
    if len(addend) > 1:
        circuit.append(HalfAdderGate(len(addend) - 1), [*addend[:-1], *total])
    circuit.cx(addend[-1], total[-1])
    return circuit


def _build_multiplier(op: Any) -> Any:
    """Return a long multiplication, which adds each row of the product with a modular adder.

    Qiskit's `cumulative_h18` takes more Toffolis, and drops carries unless the result starts at 0,
    whereas the gate adds the product to any number.
    """
    from qiskit import QuantumCircuit, QuantumRegister
    from qiskit.circuit.library import ModularAdderGate

    first = QuantumRegister(op.num_state_qubits)
    second = QuantumRegister(op.num_state_qubits)
    result = QuantumRegister(op.num_result_qubits)
    row = QuantumRegister(op.num_result_qubits)
    circuit = QuantumCircuit(first, second, result, row)
    for shift, bit in enumerate(first):
        width = len(result) - shift
        copies = list(zip(second, row[:width], strict=False))
        for source, target in copies:
            circuit.ccx(bit, source, target)
        circuit.append(ModularAdderGate(width), [*row[:width], *result[shift:]])
        for source, target in reversed(copies):
            circuit.ccx(bit, source, target)
    return circuit


def iter_inverse_candidates(op: Any) -> Iterator[Any]:
    """Yield the library gates of which `op` may be the inverse.

    Qiskit's `inverse()` keeps only a name and a definition.
    """
    from qiskit.circuit import library

    width = op.num_qubits
    if op.name == "HalfAdder_dg" and width % 2 and width > 1:
        yield library.HalfAdderGate(width // 2)
    elif op.name == "ModularAdder_dg" and not width % 2 and width:
        yield library.ModularAdderGate(width // 2)
    elif op.name == "Multiplier_dg" and width:
        for factor_width in range(math.ceil(width / 4), width // 3 + 1):
            yield library.MultiplierGate(factor_width, width - 2 * factor_width)
    elif op.name == "IntComp_dg":  # its definition flips the result for each number in a range
        gates = [instruction.operation for instruction in op.definition.data]
        numbers = [gate.ctrl_state for gate in gates if hasattr(gate, "ctrl_state")]
        if numbers and len(numbers) == max(numbers) - min(numbers) + 1:
            value = min(numbers) or len(numbers)
            if value <= len(numbers) or value + len(numbers) == 2 ** (width - 1):
                yield library.IntegerComparatorGate(width - 1, value, geq=True)
                yield library.IntegerComparatorGate(width - 1, value, geq=False)


def check_decomposition_size(op: Any) -> None:
    """Raise an `InputError` if Qiskit would need minutes or gigabytes to decompose `op`."""
    estimate_steps = _get_size_estimators().get(getattr(op, "base_class", type(op)))
    if estimate_steps is not None and estimate_steps(op) > MAX_DECOMPOSITION_OPS:
        raise InputError(
            f"unsupported instruction {op.name!r} on {op.num_qubits:,} qubits: Qiskit takes over "
            f"{MAX_DECOMPOSITION_OPS:,} steps to decompose it. Write a circuit for it, or give "
            "the program as logical counts"
        )


@cache
def _get_size_estimators() -> dict[type, Callable[[Any], float]]:
    """Return, by gate class, a function that estimates the steps of a gate's decomposition.

    Only gates whose decomposition can be far larger than their parameters are listed.
    """
    from qiskit.circuit import library

    def count_states(op: Any) -> int:
        return 1 << int(op.num_qubits)

    def estimate_state_listing(op: Any) -> int:
        return count_states(op) // 16  # Qiskit only enumerates the states, which is fast

    def estimate_matrix_steps(op: Any) -> int:
        return 3 * count_states(op) ** 2

    def count_pairs(op: Any) -> Any:
        return op.num_qubits**2 // 2

    def estimate_evolution_steps(op: Any) -> Any:
        operators = op.operator if isinstance(op.operator, list) else [op.operator]
        order = getattr(op.synthesis, "order", 1)
        stage_count = 1 if order == 1 else 2 * 5 ** (order // 2 - 1)  # of Suzuki's formula
        return stage_count * getattr(op.synthesis, "reps", 1) * sum(map(len, operators))

    def estimate_quadratic_form_steps(op: Any) -> Any:
        term_count = np.count_nonzero(op.quadratic) // 2 + np.count_nonzero(op.linear)
        return op.num_result_qubits * (op.num_result_qubits + term_count)

    return {
        library.BitFlipOracleGate: count_states,
        library.PhaseOracleGate: count_states,
        library.ExactReciprocalGate: lambda op: 2 * count_states(op),
        library.MCGupDiag: lambda op: 8 * count_states(op),
        library.PolynomialPauliRotationsGate: estimate_state_listing,
        library.PiecewisePolynomialPauliRotationsGate: estimate_state_listing,
        library.PiecewiseChebyshevGate: estimate_state_listing,
        library.UnitaryGate: estimate_matrix_steps,
        library.HamiltonianGate: estimate_matrix_steps,
        library.Isometry: lambda op: 8 * op.params[0].size,
        library.MSGate: count_pairs,
        library.QFTGate: lambda op: estimate_fourier_part_count(op.num_qubits),
        library.MultiplierGate: lambda op: 6 * op.num_state_qubits * op.num_result_qubits,
        library.WeightedSumGate: lambda op: 40 * op.num_state_qubits * op.num_sum_qubits,
        library.QuadraticFormGate: estimate_quadratic_form_steps,
        library.PauliEvolutionGate: estimate_evolution_steps,
    }
