"""Small builders that several test files share."""

import random
from collections import Counter
from itertools import product

import cirq
import numpy as np
import pytest

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.circuits import (
    MEASUREMENTS,
    PREPARATIONS,
    SOURCE_PORTS,
    Chirality,
    build_gadget,
)
from ftqc.compiler.gadgets.patch import Patch
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import compile_decoder
from ftqc.hardware.noise import build_noise_model
from ftqc.lowering.routine_builder import build_routine, build_routine_block
from ftqc.lowering.unrolling import UnrolledBlock, to_cirq_operation
from ftqc.programs import counting
from ftqc.programs.generators import build_measured_program
from ftqc.programs.program import Op
from ftqc.programs.routines import Routine


def mark_long(*values):
    """Return a test case that `make test-long` runs and `make test` skips."""
    return pytest.param(*values, marks=pytest.mark.long)


def parse_program(text):
    """Parse text such as `H 0; CX 0 1`, and measure every qubit at the end."""
    ops = [Op(gate, tuple(map(int, qubits))) for gate, *qubits in map(str.split, text.split(";"))]
    return build_measured_program(1 + max(max(op.qubits) for op in ops), ops)


def count_logical_gates(circuit, *budget, **options):
    """Return the `LogicalCounts` of `circuit`, which may also be a `Routine`."""
    return counting.compute_logical_counts(
        circuit if isinstance(circuit, Routine) else build_routine(circuit, *budget, **options)
    )


def list_gadget_variants(name, d, fold_step):
    """Return the gadget `name` for each chirality of its patches, the unmirrored one first."""
    patch_count, preserves_chirality = (
        len(SOURCE_PORTS[name]) // 2,
        name in (*PREPARATIONS, *MEASUREMENTS),
    )
    chiralities = [Chirality(before, after) for before in (False, True) for after in (False, True)]
    chiralities = [
        chirality
        for chirality in chiralities
        if chirality.mirrored_before == chirality.mirrored_after or not preserves_chirality
    ]
    return [
        build_gadget(name, Patch(d), fold_step, variant)
        for variant in product(chiralities, repeat=patch_count)
    ]


def build_machine(d, p=1e-3, noise="uniform", **options):
    return Machine(Patch(d), build_noise_model(noise, p), **options)


def write_hardware_file(directory, noise, p=1e-3):
    """Write a hardware file whose `noise` is the given YAML text, and return its path."""
    path = directory / "own.yaml"
    path.write_text(f"p: {p}\nround_time: 1us\nreaction_time: 5us\nnoise: {noise}\n")
    return path


def compile_text(text, d, **options):
    return compile_program(parse_program(text), build_machine(d, **options))


def build_random_circuit(seed, gates, width=3, length=10, feedback=False):
    """Return random `gates` among measurements, resets and, with `feedback`, classical control."""
    rng, qubits = random.Random(seed), cirq.LineQubit.range(width)
    ops, keys = [cirq.H(qubits[0])], []
    for _ in range(length):
        gate, roll = rng.choice(gates), rng.random()
        op = gate.on(*rng.sample(qubits, gate.num_qubits()))
        if roll < 0.15 and len(keys) < 2:
            keys.append(f"k{len(keys)}")
            op = cirq.measure(rng.choice(qubits), key=keys[-1], invert_mask=(rng.random() < 0.3,))
        elif roll < 0.2:
            op = cirq.reset(rng.choice(qubits))
        elif roll < 0.6 and keys and feedback:
            op = op.with_classical_controls(rng.choice(keys))
        ops.append(op)
    return cirq.Circuit(map(cirq.Moment, [*ops, cirq.measure(*qubits, key="z")]))


def compute_histogram(rows):
    counts = Counter("".join(map(str, row)) for row in np.asarray(rows, dtype=int))
    return {bits: count / len(rows) for bits, count in counts.items()}


def compute_exact_distribution(circuit):
    """Return the distribution of the measured bits, in program order, by Cirq's unitaries."""
    qubits = sorted(circuit.all_qubits())
    start = cirq.one_hot(index=(0,) * len(qubits), shape=(2,) * len(qubits), dtype=complex)
    paths = [(start, "", {})]

    def apply(matrix, on, state):
        shaped = np.reshape(matrix, (2,) * 2 * len(on))
        return cirq.targeted_left_multiply(shaped, state, [qubits.index(q) for q in on])

    for op in circuit.all_operations():
        if cirq.is_measurement(op):
            key = cirq.measurement_key_name(op)
            for qubit, flip in zip(op.qubits, op.gate.full_invert_mask(), strict=True):
                paths = [
                    (apply(np.diag([1 - v, v]), [qubit], s), b + str(v ^ flip), k | {key: v ^ flip})
                    for s, b, k in paths
                    for v in (0, 1)
                ]
        else:
            kraus = cirq.kraus(op.without_classical_controls())
            paths = [
                (new, bits, keys)
                for state, bits, keys in paths
                for new in (
                    [apply(matrix, op.qubits, state) for matrix in kraus]
                    if all(keys[str(test)] for test in op.classical_controls)
                    else [state]
                )
            ]
        paths = [path for path in paths if np.linalg.norm(path[0]) > 1e-9]
    distribution = Counter()
    for state, bits, _ in paths:
        distribution[bits] += np.linalg.norm(state) ** 2
    return dict(distribution)


def compute_total_variation(first, second):
    return sum(abs(first.get(bits, 0) - second.get(bits, 0)) for bits in first | second) / 2


def count_failed_shots(compiled, shots, decoder="correlated"):
    """Return how many of `shots` seeded shots of the program `compiled` fail."""
    sampler = compiled.circuit.compile_detector_sampler(seed=1)
    events, flips = sampler.sample(shots, bit_packed=True, separate_observables=True)
    decode = compile_decoder(decoder, compiled, GraphCache()).decode_shots_bit_packed
    return int(np.any(decode(bit_packed_detection_event_data=events) != flips, axis=1).sum())


def lower_with_exact_rotations(circuit):
    """Return the lowered `circuit` as Cirq operations, and its qubits, ancillas included."""
    block = build_routine_block(circuit, 0.0)
    unrolled = UnrolledBlock(block)
    wires = cirq.LineQubit.range(block.routine.num_qubits)
    ops = [
        cirq.rz(op.rotation.angle)(wires[op.qubits[0]])
        if op.gate == "RZ"
        else to_cirq_operation(op.gate, [wires[qubit] for qubit in op.qubits])
        for op in unrolled.ops
    ]
    return ops, wires
