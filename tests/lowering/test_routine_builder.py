"""Routines keep their loops and calls, and behave like the unrolled circuit."""

import random

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from ftqc import InputError
from ftqc.frontends.t_count_optimizer import optimize_circuit
from ftqc.ideal.logical_simulator import sample_ideal_outputs
from ftqc.lowering import decompositions, routine_builder
from ftqc.lowering.conditions import ParityCondition
from ftqc.lowering.operations import AND_TAG, UNCOMPUTE_TAG
from ftqc.lowering.routine_builder import build_routine
from ftqc.lowering.unrolling import lower_circuit, to_cirq
from ftqc.programs import inlining
from ftqc.programs.depths import compute_depths
from ftqc.programs.inlining import inline_calls
from ftqc.programs.limits import MAX_NESTING, raise_recursion_limit
from ftqc.programs.program import Condition, Op
from ftqc.programs.routines import Routine, RoutineCall, count_gates, sort_callees_first
from tests.helpers import count_logical_gates

QUBITS = cirq.LineQubit.range(6)
REVERSIBLE_GATES = [
    cirq.X,
    cirq.CX,
    cirq.SWAP,
    cirq.CCX,
    cirq.CSWAP,
    cirq.X.controlled(3, [1, 0, 1]),
]


def make_subcircuit(*ops, repeat_count=1, **options):
    return cirq.CircuitOperation(cirq.FrozenCircuit(*ops), repeat_count, **options)


def sample_output_bits(circuit):
    outputs = sample_ideal_outputs(lower_circuit(circuit), 1, np.random.default_rng(0))
    return outputs[0].astype(int).tolist()


def sample_nested_logic(rng, qubits, depth, keys=None):
    """Return random reversible logic in loops, inverses and controls. `keys` enables feedback."""
    ops = []
    for _ in range(rng.randint(2, 4)):
        selector = rng.random()
        order = rng.sample(qubits, len(qubits))
        if selector < 0.25 and keys is not None:
            keys.append(rng.choice("ab"))
            ops.append(cirq.measure(order[0], key=keys[-1]))
            continue
        if selector < 0.45 and keys is not None and depth:
            body = sample_nested_logic(rng, qubits, depth - 1, list(keys))
            ops.append(make_subcircuit(body, repeat_count=2, use_repetition_ids=rng.random() < 0.5))
            continue
        if selector < 0.7 and depth:
            controls = order[: rng.randint(0, min(2, len(order) - 1))]
            body = sample_nested_logic(rng, order[len(controls) :], depth - 1)
            op = make_subcircuit(body, repeat_count=rng.choice([1, -1, 2])).controlled_by(*controls)
        else:
            gate = rng.choice(
                [gate for gate in REVERSIBLE_GATES if gate.num_qubits() <= len(order)]
            )
            op = gate(*order[: gate.num_qubits()])
        ops.append(op.with_classical_controls(keys[-1]) if keys and rng.random() < 0.4 else op)
    return [cirq.Moment(op) for op in ops]


@given(st.integers(0, 10**6))
def test_nested_logic_inlines_and_lowers_identically_and_matches_cirq(seed):
    rng = random.Random(seed)
    initial_flips = cirq.X.on_each(rng.sample(QUBITS, 4))
    circuit = cirq.Circuit(
        initial_flips, sample_nested_logic(rng, QUBITS, 2, []), cirq.measure(*QUBITS, key="z")
    )
    lowered, flat = lower_circuit(circuit), inline_calls(build_routine(circuit))
    assert flat.num_qubits == lowered.num_qubits
    assert [(*op[:2], len(op.conditions)) for op in flat.ops] == [
        (*op[:2], len(op.conditions)) for op in lowered.ops
    ]
    expected = cirq.Simulator().run(circuit).records
    actual = {}
    bits = sample_output_bits(circuit)
    for key, bit_indices in lowered.records:
        actual.setdefault(key, []).append([bits[bit] for bit in bit_indices])
    assert actual == {key: rows[0].tolist() for key, rows in expected.items()}


def sample_routine(rng, depth):
    ops = []
    for _ in range(rng.randint(1, 8)):
        order = tuple(rng.sample(range(4), 4))
        conditions = (Condition((rng.randrange(2),), (1,)),) * (rng.random() < 0.2)
        if depth and rng.random() < 0.4:
            keys = tuple(rng.sample(range(2), 2))
            inner = sample_routine(rng, depth - 1)
            conditions = () if {"M", "MX", "SWAP"} & set(count_gates(inner)) else conditions
            ops.append(RoutineCall(inner, order, keys, rng.choice([1, 1, 2, 7]), conditions))
            continue
        width = rng.randint(1, 3)
        gate = rng.choice(["H T RZ Z M MX", "CX CZ SWAP", "CCZ AND UNCOMPUTE"][width - 1].split())
        bit = rng.randrange(2) if gate[0] == "M" else None
        ops.append(Op(gate, order[:width], bit, () if gate[0] in "MAE" else conditions))
    return Routine(4, 2, tuple(ops), 2.0**-30)


@given(st.integers(0, 10**6))
def test_partial_inlining_keeps_the_gates_and_bounds_the_depths(seed):
    routine = sample_routine(random.Random(seed), 3)
    flat = inline_calls(routine)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (
            ("_MAX_FLAT_PROGRAM_OPS", 0),
            ("_MAX_SMALL_BODY_OPS", 5),
            ("_UNROLLED_LOOP_OPS", 12),
        ):
            patch.setattr(inlining, name, value)
        partial = inline_calls(Routine(4, 2, routine.ops, routine.rounding_error))
    assert inline_calls(partial).ops == flat.ops
    for nested in (routine, partial):
        assert count_gates(nested) == count_gates(flat)
        assert all(np.greater_equal(compute_depths(nested), compute_depths(flat)))


def test_doubling_to_the_nesting_limit_is_not_unrolled():
    op = make_subcircuit(cirq.CX(QUBITS[0], QUBITS[1]), cirq.T(QUBITS[1]))
    with raise_recursion_limit():
        for _ in range(MAX_NESTING - 1):
            op = cirq.CircuitOperation(cirq.FrozenCircuit.from_moments(op, op))
    counts = count_logical_gates(cirq.Circuit.from_moments(op))
    assert counts.t_count == counts.reaction_depth == 2 ** (MAX_NESTING - 1)
    routine = inline_calls(build_routine(cirq.Circuit.from_moments(op)))
    assert len(sort_callees_first(routine)) < MAX_NESTING


def test_a_controlled_loop_is_not_unrolled():
    loop = make_subcircuit(cirq.CX(QUBITS[0], QUBITS[1]), repeat_count=10**9)
    assert count_logical_gates(cirq.Circuit(loop.controlled_by(QUBITS[2]))).toffoli_count == 10**9
    assert (
        count_logical_gates(cirq.Circuit(loop.controlled_by(*QUBITS[2:5]))).toffoli_count
        == 10**9 + 2
    )


def test_parallel_gates_get_separate_ancillas_and_later_gates_reuse_them():
    groups = [cirq.LineQubit.range(4 * k, 4 * k + 4) for k in range(50)]
    layer = cirq.Moment(cirq.X(t).controlled_by(a, b, c) for a, b, c, t in groups)
    one_layer, three_layers = (
        count_logical_gates(cirq.Circuit([layer] * repeat_count)) for repeat_count in (1, 3)
    )
    assert (one_layer.qubits, one_layer.toffoli_count, one_layer.reaction_depth) == (250, 100, 3)
    assert (three_layers.qubits, three_layers.measurement_count) == (250, 0)


class AncillaHoldingGate(cirq.Gate):
    def _num_qubits_(self):
        return 5

    def _decompose_with_context_(self, qubits, context):
        flag, *controls, target = qubits
        (ancilla,) = context.qubit_manager.qalloc(1)
        yield cirq.CX(flag, ancilla), make_subcircuit(cirq.X(target).controlled_by(*controls))
        yield cirq.CX(flag, ancilla)
        context.qubit_manager.qfree([ancilla])


def test_an_ancilla_in_use_is_not_reallocated():
    circuit = cirq.Circuit(
        cirq.X.on_each(QUBITS[0], QUBITS[3]), AncillaHoldingGate().on(*QUBITS[:5])
    )
    assert (sample_output_bits(circuit), count_logical_gates(circuit).qubits) == (
        [1, 0, 0, 1, 0],
        7,
    )


def build_carry_chain(width):
    a, b, c = (cirq.NamedQubit.range(width + 1, prefix=name) for name in "abc")
    compute_ops = [
        [
            *(cirq.CX(c[k], a[k]), cirq.CX(c[k], b[k])),
            *(cirq.CCX(a[k], b[k], c[k + 1]).with_tags(AND_TAG), cirq.CX(c[k], c[k + 1])),
        ]
        for k in range(width)
    ]
    uncompute_ops = [
        [
            *(cirq.CX(c[k], c[k + 1]), cirq.CCX(a[k], b[k], c[k + 1]).with_tags(UNCOMPUTE_TAG)),
            *(cirq.CX(c[k], a[k]), cirq.CX(a[k], b[k])),
        ]
        for k in reversed(range(width))
    ]
    return cirq.Circuit(compute_ops, uncompute_ops)


def test_an_and_adder_has_two_reactions_per_bit():
    counts = count_logical_gates(build_carry_chain(32))
    assert (counts.toffoli_count, counts.reaction_depth, counts.measurement_count) == (32, 64, 0)


def test_and_tags_are_inverted_and_survive_a_round_trip():
    and_op = make_subcircuit(cirq.CCX(*QUBITS[:3]).with_tags(AND_TAG))
    lowered = lower_circuit(cirq.Circuit(and_op, and_op**-1))
    assert [op.gate for op in lowered.ops[:2]] == ["AND", "UNCOMPUTE"]
    assert lower_circuit(to_cirq(lowered)).ops == lowered.ops
    controlled = cirq.Circuit(cirq.measure(QUBITS[3], key="m"), and_op.with_classical_controls("m"))
    assert [op.gate for op in lower_circuit(controlled).ops] == ["M", "H", "CCZ", "H"]


def test_a_conditional_gate_waits_only_for_the_key_that_it_reads():
    slow = [
        [cirq.T(QUBITS[0])] * 9,
        cirq.measure(QUBITS[0], key="slow"),
        cirq.measure(QUBITS[1], key="fast"),
    ]
    for key, depth in (("fast", 9), ("slow", 11)):
        conditional_op = cirq.T(QUBITS[2]).with_classical_controls(key)
        assert (
            count_logical_gates(cirq.Circuit(slow) + cirq.Circuit(conditional_op)).reaction_depth
            == depth
        )


def test_a_controlled_x_string_is_a_fan_out_of_cnots():
    op = cirq.DensePauliString("XIXX").on(*QUBITS[1:5]).controlled_by(QUBITS[0])
    assert build_routine(cirq.Circuit(op)).ops == tuple(Op("CX", (0, k)) for k in (1, 2, 3))


MEASURED_BITS = sympy.IndexedBase("m")


@pytest.mark.parametrize(
    "condition",
    [
        ParityCondition("m", 0b1101),
        sympy.Xor(MEASURED_BITS[0], MEASURED_BITS[1], MEASURED_BITS[3]),
        sympy.Not(sympy.Xor(MEASURED_BITS[0], MEASURED_BITS[2])),
        sympy.Eq(sympy.Symbol("m"), 5),
        sympy.And(sympy.Eq(MEASURED_BITS[0], 1), MEASURED_BITS[1] + MEASURED_BITS[2] > 0),
        cirq.BitMaskKeyCondition("m", bitmask=0b0110, target_value=0b0100, equal_target=True),
        cirq.BitMaskKeyCondition("m", bitmask=0b0110, target_value=0b0101),
    ],
    ids=str,
)
def test_conditions_evaluate_as_in_cirq(condition):
    for value in range(16):
        flips = [cirq.X(QUBITS[k]) for k in range(4) if value >> k & 1]
        body = [
            cirq.measure(*QUBITS[:4], key="m"),
            cirq.X(QUBITS[4]).with_classical_controls(condition),
        ]
        circuit = cirq.Circuit(flips, make_subcircuit(body), cirq.measure(QUBITS[4], key="z"))
        flat = cirq.Circuit(flips, body, circuit[-1])  # Cirq drops a mask in a subcircuit
        expected = cirq.Simulator().run(flat).records["z"].item()
        assert sample_output_bits(circuit)[-1] == expected
    assert sample_output_bits(optimize_circuit(circuit))[-1] == expected
    assert cirq.Simulator().run(to_cirq(lower_circuit(circuit))).records["z"].item() == expected


def test_a_parity_reads_any_number_of_bits():
    qubits = cirq.LineQubit.range(3001)
    flip = cirq.X(qubits[-1]).with_classical_controls(ParityCondition("m", 2**3000 - 2))
    lowered = lower_circuit(cirq.Circuit(cirq.measure(*qubits[:-1], key="m"), flip))
    assert lowered.ops[-1].conditions == (Condition(tuple(range(2999)), (1,), is_parity=True),)


def test_angles_are_rounded_only_within_the_budget():
    circuit = cirq.Circuit(cirq.qft(*cirq.LineQubit.range(64)))
    exact, rounded = count_logical_gates(circuit, 0.0), count_logical_gates(circuit, 1e-9 / 3)
    assert (exact.rotation_count, exact.rounding_error) == (3 * 62 * 63 // 2, 0)
    assert rounded.rotation_count < exact.rotation_count
    assert 0 < rounded.rounding_error <= 1e-9 / 3
    tiny = cirq.Circuit(make_subcircuit(cirq.rz(2e-15)(QUBITS[0]), repeat_count=10**9))
    assert count_logical_gates(tiny).rounding_error == pytest.approx(1e-6)
    assert count_logical_gates(tiny, 1e-9).rotation_count == 10**9


class RecursiveGate(cirq.testing.SingleQubitGate):
    def _decompose_(self, qubits):
        return [RecursiveGate().on(*qubits)]


def test_an_infinitely_recursive_decomposition_is_rejected():
    with pytest.raises(InputError, match="without end"):
        build_routine(cirq.Circuit.from_moments(RecursiveGate().on(QUBITS[0])))


class InfiniteSequenceGate(cirq.testing.SingleQubitGate):
    def _decompose_(self, qubits):
        while True:
            yield cirq.T(*qubits)


class DoublingGate(cirq.testing.SingleQubitGate):
    def __init__(self, levels):
        self.levels = levels

    def _decompose_(self, qubits):
        if not self.levels:
            return cirq.rz(1)(*qubits)
        return [type(self)(self.levels - 1).on(*qubits) for _ in range(2)]


@cirq.value_equality
class HashableDoublingGate(DoublingGate):
    def _value_equality_values_(self):
        return self.levels


def test_each_gate_has_a_limit_on_its_whole_decomposition(monkeypatch):
    def count_rotations(*gates):
        moments = (cirq.Moment(gate.on(QUBITS[0])) for gate in gates)
        return count_logical_gates(cirq.Circuit.from_moments(*moments)).rotation_count

    monkeypatch.setattr(decompositions, "MAX_DECOMPOSITION_OPS", 3000)
    monkeypatch.setattr(routine_builder, "_MAX_PARTS_PER_MATRIX", 4)  # so two rotations merge
    for gate in (InfiniteSequenceGate(), DoublingGate(60)):
        with pytest.raises(InputError, match=f"{type(gate).__name__} on 1 qubits.*larger than"):
            count_rotations(gate)
    assert count_rotations(HashableDoublingGate(60)) == 2**59
    assert count_rotations(*(DoublingGate(4) for _ in range(10))) == 80


def test_an_oversized_fourier_transform_is_rejected_in_a_loop_or_under_a_control():
    op = cirq.qft(*cirq.LineQubit.range(20_000))
    loop = cirq.CircuitOperation(cirq.FrozenCircuit.from_moments(cirq.Moment(op)), 2)
    for wrapped in (op, op.controlled_by(cirq.q("c")), loop):
        with pytest.raises(InputError, match="on 20,000 qubits: its decomposition is larger"):
            build_routine(cirq.Circuit.from_moments(cirq.Moment(wrapped)))


def test_a_wide_gradient_is_charged_for_dropped_rotations():
    qubits = cirq.LineQubit.range(5000)
    counts = count_logical_gates(
        cirq.Circuit(cirq.PhaseGradientGate(num_qubits=5000, exponent=1).on(*qubits))
    )
    angles = np.pi * 0.5 ** np.arange(3, 200)
    assert (counts.t_count, counts.rotation_count) == (1, np.sum(angles > 1e-7))
    assert counts.rounding_error == pytest.approx(angles[angles <= 1e-7].sum() / 2)
