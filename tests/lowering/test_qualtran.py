"""Bloqs are checked against Qualtran's own counts and classical simulation."""

import cirq
import numpy as np
import pytest
import sympy
from qualtran import BloqBuilder, QUInt
from qualtran.bloqs.arithmetic import Add, GreaterThanConstant, LessThanConstant, OutOfPlaceAdder
from qualtran.bloqs.basic_gates import CSwap, IntState, Power, Rz, TGate
from qualtran.bloqs.cryptography.rsa import ModExp
from qualtran.bloqs.data_loading import QROM
from qualtran.bloqs.mcmt import And, MultiAnd, MultiTargetCNOT
from qualtran.bloqs.mod_arithmetic import CModMulK, ModAdd
from qualtran.resource_counting import QECGatesCost, QubitCount, get_cost_value

from ftqc import InputError
from ftqc.frontends.loading import to_circuit, to_program
from ftqc.lowering.qualtran.call_graphs import count_from_call_graph
from ftqc.lowering.unrolling import lower_circuit
from tests.helpers import count_logical_gates


def build_register_permutation():
    """Return a bloq whose outputs are a cyclic permutation of its inputs."""
    builder = BloqBuilder()
    a, b, c = (builder.add_register(name, 1) for name in "abc")
    return builder.finalize(a=b, b=c, c=a)


REVERSIBLE_BLOQS = [
    *(
        And(0, 1),
        MultiAnd((1, 0, 1, 1)),
        MultiTargetCNOT(3),
        CSwap(3),
        IntState(5, 3),
        build_register_permutation(),
    ),
    *(Add(QUInt(4)), Add(QUInt(3)).adjoint(), Add(QUInt(3)).controlled(), OutOfPlaceAdder(3)),
    *(ModAdd(4, 13), CModMulK(QUInt(4), 2, 13), LessThanConstant(4, 5)),
    *(QROM.build_from_data([3, 1, 4, 1, 5, 9, 2, 6]), ModExp(2, 7, 2, 3)),
]


def count_with_qualtran(bloq):
    gates = get_cost_value(bloq, QECGatesCost())
    return gates.t, gates.toffoli + gates.and_bloq + gates.cswap, gates.rotation


def get_non_clifford_counts(counts):
    return counts.t_count, counts.toffoli_count, counts.rotation_count


@pytest.mark.parametrize("bloq", [*REVERSIBLE_BLOQS, Rz(0.3), Power(TGate(), 10**9)], ids=str)
def test_counts_match_qualtran(bloq):
    counts = count_logical_gates(to_circuit(bloq))
    assert (*get_non_clifford_counts(counts), counts.measurement_count) == (
        *count_with_qualtran(bloq),
        0,
    )


def run_classically(program, bits):
    """Return `bits` after `program`, and assert the preconditions of AND and UNCOMPUTE."""
    bits = bits + [0] * (program.num_qubits - len(bits))
    x_basis_qubits = set()
    for gate, qubits, *_ in program.ops:
        if gate == "H":
            x_basis_qubits ^= set(qubits)
        elif gate == "SWAP":
            bits[qubits[0]], bits[qubits[1]] = bits[qubits[1]], bits[qubits[0]]
        elif gate not in ("M", "I"):
            (target,) = x_basis_qubits if gate == "CCZ" else qubits[-1:]
            assert gate in ("X", "CX", "CCZ", "UNCOMPUTE") or (gate, bits[target]) == ("AND", 0)
            bits[target] ^= all(bits[qubit] for qubit in qubits if qubit != target)
            assert gate != "UNCOMPUTE" or not bits[target]
    return bits


@pytest.mark.parametrize("bloq", REVERSIBLE_BLOQS, ids=str)
def test_a_lowered_bloq_matches_qualtrans_classical_simulation(bloq):
    rng = np.random.default_rng(0)
    program = lower_circuit(to_circuit(bloq))

    def to_bits(values):
        return [
            int(bit)
            for register in bloq.signature
            for value in np.ravel(values.get(register.name, np.zeros(register.shape, int)))
            for bit in register.dtype.to_bits(int(value))
        ]

    for _ in range(6):
        inputs = {
            register.name: rng.integers(min(8, 2**register.bitsize), size=register.shape or None)
            for register in bloq.signature.lefts()
        }
        inputs = {name: value if np.shape(value) else int(value) for name, value in inputs.items()}
        names = [register.name for register in bloq.signature.rights()]
        expected = to_bits(dict(zip(names, bloq.call_classically(**inputs), strict=True)))
        actual = run_classically(program, to_bits(inputs))
        assert actual == expected + [0] * (len(actual) - len(expected))


def test_a_bloq_is_read_from_a_cirq_circuit_and_from_a_file(tmp_path):
    circuit = cirq.Circuit(ModAdd(4, 13).on(*cirq.LineQubit.range(8)))
    assert count_logical_gates(circuit).toffoli_count == 15
    (path := tmp_path / "a.py").write_text("from qualtran.bloqs.mcmt import And\ncircuit = And()")
    assert count_logical_gates(to_circuit(path)).toffoli_count == 1


def test_unary_iteration_has_about_one_reaction_per_entry():
    counts = count_logical_gates(to_circuit(QROM.build_from_data(np.arange(128) % 2)))
    assert 96 <= counts.reaction_depth <= 136


def test_large_or_undecomposable_bloqs_are_counted_from_the_call_graph():
    large = ModExp(base=7, mod=2**32 - 5, exp_bitsize=64, x_bitsize=32)
    for bloq, reason in ((large, "distinct pieces"), (GreaterThanConstant(8, 3), "no decomp")):
        counts = to_program(bloq)
        assert get_non_clifford_counts(counts) == count_with_qualtran(bloq)
        assert reason in counts.assumptions[0]
        assert "reaction_depth" in counts.assumed
        with pytest.raises(InputError, match=reason):
            to_circuit(bloq)
    small = ModExp(2, 7, 2, 3)
    assert count_from_call_graph(small, "").qubits == get_cost_value(small, QubitCount())


def test_a_symbolic_size_is_rejected():
    with pytest.raises(InputError, match="depend on n"):
        to_program(Add(QUInt(sympy.Symbol("n"))))
