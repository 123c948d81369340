"""The channels in a compiled circuit, and what they do to a program."""

from collections import Counter

import numpy as np
import pytest
import stim

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.noise import add_noise
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.gadgets.templates import build_gadget_template
from ftqc.hardware.machines import load_hardware
from ftqc.hardware.noise import TERM_NAMES, TWO_QUBIT_PAULIS, build_noise_model
from tests.helpers import (
    count_failed_shots,
    list_gadget_variants,
    parse_program,
    write_hardware_file,
)

MEMORIES = {"Z": "I 0;I 0;I 0", "X": "RX 0;I 0;I 0;H 0"}


def test_each_operation_gets_its_channel_from_the_hardware_file(tmp_path):
    rates = """
      one_qubit: {X: 0.01, Z: 0.02}
      two_qubit: {IZ: 0.03, ZX: 0.04}
      idle: {Z: 0.05}
      reset: {X: 0.06, Y: 0.07}
      measure: {X: 0.08}
      after_measure: {Y: 0.09}
      wait: {Z: 0.1}
      spectator: {X: 0.11}
      shuttle: {Y: 0.12}
      move: {Z: 0.13}
      loss: {two_qubit: 0.14, spectator: 0.15, shuttle: 0.16, move: 0.17}
    """
    noise = load_hardware(write_hardware_file(tmp_path, rates)).build_noise_model(1e-3)
    circuit = stim.Circuit("R 0 1 2\nTICK\nH 0\nTICK\nCX 0 1\nTICK\nM 1")
    assert add_noise(circuit, noise, outputs=[2], moves={1: [0]}) == stim.Circuit("""
        R 0 1 2
        PAULI_CHANNEL_1(0.06, 0.07, 0) 0 1 2
        TICK
        PAULI_CHANNEL_1(0, 0, 0.13) 0
        Y_ERROR(0.17) 0
        H 0
        PAULI_CHANNEL_1(0.01, 0, 0.02) 0
        PAULI_CHANNEL_1(0, 0, 0.05) 1 2
        TICK
        PAULI_CHANNEL_1(0, 0.12, 0) 1
        Y_ERROR(0.16) 1
        CX 0 1
        PAULI_CHANNEL_2(0, 0, 0.03, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.04, 0, 0) 0 1
        Y_ERROR(0.14) 0 1
        PAULI_CHANNEL_1(0, 0, 0.05) 2
        PAULI_CHANNEL_1(0.11, 0, 0) 2
        Y_ERROR(0.15) 2
        TICK
        PAULI_CHANNEL_1(0.08, 0, 0) 1
        M 1
        PAULI_CHANNEL_1(0, 0.09, 0) 1
        PAULI_CHANNEL_1(0, 0, 0.05) 2
        PAULI_CHANNEL_1(0, 0, 0.1) 2
    """)


@pytest.mark.parametrize("pauli", TWO_QUBIT_PAULIS)
def test_a_two_qubit_pauli_acts_on_its_qubits_in_order(pauli):
    noisy = add_noise(stim.Circuit("CZ 0 1"), build_noise_model({"two_qubit": {pauli: 1}}, 0.4))
    simulator = stim.FlipSimulator(batch_size=64, disable_stabilizer_randomization=True, seed=1)
    simulator.do(noisy)
    flips = {str(flip)[1:].replace("_", "I") for flip in simulator.peek_pauli_flips()}
    assert flips == {"II", pauli}


@pytest.mark.parametrize("gates", ["cx", "cz"])
@pytest.mark.parametrize(
    ("name", "moved_count"),
    [("I", 0), ("X", 0), ("R", 0), ("H", 20), ("CX", 25), ("CZ", 25), ("S", 16)],
)
def test_logical_gates_move_atoms_and_rounds_shuttle_ancillas(name, moved_count, gates):
    """At d=5 a round has 80 gates, and the fold pairs 41 qubits less 9 on the diagonal.

    A reflection leaves the 5 data qubits on that diagonal where they are.
    """
    gadget = list_gadget_variants(name, 5, True)[-1 if name != "CZ" else 3]
    noise = build_noise_model({"move": {"Z": 1}, "shuttle": {"X": 1}, "native_gates": gates}, 0.25)
    text = "\n".join(build_gadget_template(gadget, noise).steps).format(*range(98))
    target_counts = {(0, 0, 0.25): Counter(), (0.25, 0, 0): Counter()}
    for line in stim.Circuit(text):
        if line.name == "PAULI_CHANNEL_1":
            target_counts[tuple(line.gate_args_copy())].update(
                target.value for target in line.targets_copy()
            )
    moves, shuttles = target_counts.values()
    assert len(moves) == moves.total() == moved_count
    assert shuttles.total() == 80 * gadget.patch_count
    assert all(qubit % 49 >= 25 for qubit in shuttles)


@pytest.mark.parametrize(
    "shape",
    [
        {"idle": {"Z": 1}},
        {"two_qubit": {"ZI": 1, "IZ": 1, "ZZ": 1}, "idle": {"Z": 1}, "reset": {"Z": 1}},
        {"wait": {"Z": 2}, "native_gates": "cz"},
    ],
)
def test_pure_z_noise_causes_failures_only_in_an_x_memory(shape):
    machine = Machine(Patch(3), build_noise_model(shape, 0.02))
    z_failures, x_failures = (
        count_failed_shots(compile_program(parse_program(text), machine), 2000)
        for text in MEMORIES.values()
    )
    assert z_failures == 0
    assert x_failures > 40


def test_z_noise_of_a_native_cz_flips_h_conjugated_data():
    shape = {"two_qubit": {"ZI": 1, "IZ": 1}, "native_gates": "cz"}
    machine = Machine(Patch(3), build_noise_model(shape, 0.02))
    z_failures, x_failures = (
        count_failed_shots(compile_program(parse_program(text), machine), 2000)
        for text in MEMORIES.values()
    )
    assert min(z_failures, x_failures) > 40


@pytest.mark.parametrize("kind", TERM_NAMES)
def test_raising_one_rate_never_lowers_the_failure_rate(kind):
    """Add 3% to one noise term of the atom machine at 4 times its p. The margin is 3 sigma."""
    base = load_hardware("neutral-atom-biased").noise_shape
    rate = base.get(kind, 0)
    raised_rate = (
        {name: pauli_rate + 10 / len(rate) for name, pauli_rate in rate.items()}
        if isinstance(rate, dict)
        else rate + 10
    )
    program = parse_program("H 0;S 0;S 0;H 0;CX 0 1;RX 2;CX 2 1;CX 2 1;H 2")
    base_failures, raised_failures = (
        count_failed_shots(
            compile_program(program, Machine(Patch(3), build_noise_model(shape, 3e-3))), 4000
        )
        for shape in (base, base | {kind: raised_rate})
    )
    margin = 3 * np.sqrt(base_failures + raised_failures)
    # A reset follows the `after_measure` noise, so that noise need not add failures.
    assert raised_failures > base_failures + (-margin if kind == "after_measure" else margin)
