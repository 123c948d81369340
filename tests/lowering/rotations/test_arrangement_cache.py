"""An arranger shares results between plans, and its history does not change any of them."""

import math
import random
from itertools import pairwise, product

import cirq
import pytest

from ftqc.lowering.rotations.angles import attach_angles
from ftqc.lowering.rotations.arranging import RotationArranger
from ftqc.lowering.rotations.plan import ROTATION_METHODS, RotationPlan
from ftqc.lowering.routine_builder import build_routine_block
from ftqc.programs.routines import RoutineCall

QUBITS = cirq.LineQubit.range(6)
NEARLY_EQUAL_ANGLES = [0.3, 0.3 + 1e-10]


def build_layered_routine(angles, seed=0):
    """Return layers of rotations on qubits and bonds, with angles sampled from `angles`."""
    rng = random.Random(seed)
    circuit = cirq.Circuit()
    for _ in range(5):
        circuit.append(cirq.rz(rng.choice(angles)).on(qubit) for qubit in QUBITS)
        for bond in pairwise(QUBITS):
            circuit.append(cirq.ZZ(*bond) ** (rng.choice(angles) / math.pi))
        circuit.append(cirq.H.on_each(QUBITS))
    return attach_angles(build_routine_block(circuit, 1e-12))


def to_comparable(routine):
    """Return the content of `routine`, since routines compare by identity."""
    return routine.num_qubits, [
        (to_comparable(op.routine), *op[1:]) if isinstance(op, RoutineCall) else op
        for op in routine.ops
    ]


@pytest.mark.parametrize("seed", range(3))
def test_shared_arranger_agrees_with_a_new_arranger_for_each_plan(seed):
    routine = build_layered_routine([*NEARLY_EQUAL_ANGLES, math.pi / 16 + 1e-10, 1e-6], seed)
    shared_arranger = RotationArranger(routine)
    cases = list(product(ROTATION_METHODS, (True, False), (True, False), (1e-3, 1e-6, 1e-10)))
    random.Random(seed).shuffle(cases)
    for method, overlapping, catalysed, budget in cases:
        plan = RotationPlan(method, overlapping=overlapping, catalysed=catalysed)
        actual = shared_arranger.arrange_rotations(plan, budget)
        expected = RotationArranger(routine).arrange_rotations(plan, budget)
        assert actual[1:] == expected[1:]
        assert to_comparable(actual.routine) == to_comparable(expected.routine)


def test_budgets_share_an_arrangement_only_if_they_group_the_same_angles():
    arranger = RotationArranger(build_layered_routine(NEARLY_EQUAL_ANGLES))
    first = arranger.arrange_rotations(RotationPlan("batched", "mixed"), 1e-3)
    assert arranger.arrange_rotations(RotationPlan("gradient", "gridsynth"), 1e-5) is first
    strict = arranger.arrange_rotations(RotationPlan("batched", "mixed"), 1e-10)
    assert strict.error < 1e-13 < first.error


def test_arrangements_share_the_routines_of_equal_groups():
    circuit = cirq.Circuit(cirq.rz(0.3).on_each(QUBITS[1:]), cirq.Z(QUBITS[0]) ** (1 / 16))
    arranger = RotationArranger(attach_angles(build_routine_block(circuit, 1e-12)))
    batched, gradient = (
        arranger.arrange_rotations(RotationPlan(method), 1e-3) for method in ("batched", "gradient")
    )
    (batch_call,) = batched.routine.calls
    assert gradient is not batched
    assert batch_call.routine in [call.routine for call in gradient.routine.calls]
