"""Seeded families of programs, for calibration and benchmarks."""

import random
from collections.abc import Iterable, Sequence

from ftqc.programs.program import Gate, Op, Program

_INVERSES: dict[Gate, Gate] = {"S": "S_DAG", "S_DAG": "S", "T": "T_DAG", "T_DAG": "T"}


def build_measured_program(num_qubits: int, ops: Iterable[Op]) -> Program:
    """Return the program that applies `ops` and then measures every qubit."""
    measurements = (Op("M", (qubit,), bit=qubit) for qubit in range(num_qubits))
    bits = tuple(f"q{qubit}" for qubit in range(num_qubits))
    return Program(num_qubits, (*ops, *measurements), bits)


def sample_random_layers(
    num_qubits: int,
    layer_count: int,
    seed: int,
    gates: Sequence[Gate],
    cnots_per_layer: int | None = None,
) -> list[Op]:
    """Return the operations of `layer_count` random layers.

    Each layer has `cnots_per_layer` CNOTs (by default, on about half the qubits), and one of
    `gates` on every other qubit.
    """
    rng = random.Random(seed)
    paired_count = max(2, num_qubits // 4 * 2) if cnots_per_layer is None else 2 * cnots_per_layer
    ops: list[Op] = []
    for _ in range(layer_count):
        order = rng.sample(range(num_qubits), num_qubits)
        ops += [Op("CX", (order[index], order[index + 1])) for index in range(0, paired_count, 2)]
        ops += [Op(rng.choice(gates), (qubit,)) for qubit in order[paired_count:]]
    return ops


def build_mirror_program(
    num_qubits: int,
    layer_count: int,
    seed: int = 0,
    gates: Sequence[Gate] = ("H", "S"),
    cnots_per_layer: int | None = None,
) -> Program:
    """Return random layers followed by their inverses, so that every qubit measures 0.

    `layer_count` includes both halves. The other arguments are those of `sample_random_layers`.
    """
    ops = sample_random_layers(num_qubits, layer_count // 2, seed, gates, cnots_per_layer)
    return build_measured_program(num_qubits, ops + _invert_ops(ops))


def _invert_ops(ops: Sequence[Op]) -> list[Op]:
    return [op._replace(gate=_INVERSES.get(op.gate, op.gate)) for op in reversed(ops)]


def sample_random_program(seed: int) -> Program:
    """Return a small mirror program whose size, gate weights and bases are sampled from `seed`.

    The gate set includes T with probability 1/4.
    """
    rng = random.Random(seed)
    num_qubits = rng.choice((2, 3, 3, 4))
    layer_count = rng.choice((2, 3, 4))
    gates: list[Gate] = ["I", "H", "S", "CX", "CZ"]
    if rng.random() < 0.25:
        gates.append("T")
    weights = [rng.random() for _ in gates]
    ops = []
    for _ in range(layer_count):
        unused_qubits = rng.sample(range(num_qubits), num_qubits)
        while unused_qubits:
            (gate,) = rng.choices(gates, weights)
            width = 2 if gate in ("CX", "CZ") else 1
            if width <= len(unused_qubits):
                ops.append(Op(gate, tuple(unused_qubits[:width])))
                del unused_qubits[:width]
    is_x_basis = [rng.random() < 0.5 for _ in range(num_qubits)]
    qubits = range(num_qubits)
    preparations = [Op("RX" if is_x_basis[qubit] else "R", (qubit,)) for qubit in qubits]
    measurements = [Op("MX" if is_x_basis[qubit] else "M", (qubit,), bit=qubit) for qubit in qubits]
    bits = tuple(f"q{qubit}" for qubit in qubits)
    return Program(num_qubits, (*preparations, *ops, *_invert_ops(ops), *measurements), bits)
