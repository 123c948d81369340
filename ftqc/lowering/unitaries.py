"""Decompose a unitary matrix into Clifford, T, CCZ and RZ gates, by recognising its structure.

A one-qubit unitary with determinant 1 is written [[u, -v*], [v, u*]].
"""

import cmath
import math
from functools import cache, reduce
from itertools import product

import numpy as np
import numpy.typing as npt
import stim

from ftqc.lowering.gate_sequences import (
    BASIS_CHANGE_TO_Z,
    FLOAT_NOISE,
    GateSequence,
    WireGate,
    build_controlled_phase,
    build_parity_rotation,
    build_z_rotation,
    conjugate_gates,
    extend_controls,
    remap_wires,
    round_to_multiple,
    select_cheapest,
)

type Matrix = npt.NDArray[np.complex128]

HADAMARD = np.array([[1, 1], [1, -1]], dtype=np.complex128) / math.sqrt(2)
_X = np.array([[0, 1], [1, 0]], dtype=np.complex128)
_SWAP = np.eye(4, dtype=np.complex128)[[0, 2, 1, 3]]
_BASIS_CHANGE_MATRICES = {
    "Z": np.eye(2, dtype=np.complex128),
    "X": HADAMARD,
    "Y": HADAMARD @ np.diag([1, -1j]),
}
_CNOT_PERMUTATIONS = {(0, 1): [0, 1, 3, 2], (1, 0): [0, 3, 2, 1]}
"""The permutation of the basis states by the CNOT on each (control, target) pair."""


def decompose_unitary(
    unitary: Matrix, control_count: int = 0, tolerance: float = 0.0
) -> GateSequence | None:
    """Return gates for `unitary` under `control_count` controls, up to a global phase.

    The result is None unless `unitary` acts on one qubit, is a Clifford gate, is a smaller unitary
    under controls, or is diagonal in a product of Pauli bases. Candidates are compared with their
    angles rounded by `tolerance`.
    """
    qubit_count = _count_qubits(unitary)
    if qubit_count == 1 and not control_count:
        return _decompose_one_qubit(unitary, tolerance)
    if qubit_count == 2 and not control_count and _is_close_up_to_phase(unitary, _SWAP):
        return (WireGate("SWAP", (0, 1)),)
    sequence = _decompose_structured(unitary, control_count, tolerance)
    if sequence is None and not control_count:
        sequence = _decompose_clifford(unitary)
    if sequence is None and qubit_count == 2:
        # SWAP and its powers are controlled gates between two CNOTs.
        for wires, order in _CNOT_PERMUTATIONS.items():
            core = _decompose_structured(unitary[order][:, order], control_count, tolerance)
            if core is not None:
                cnot = WireGate("CX", tuple(control_count + wire for wire in wires))
                return conjugate_gates((cnot,), core)
    return sequence


def round_entries(unitary: Matrix, tolerance: float) -> Matrix | None:
    """Return `unitary` with its moduli and phases rounded to exact values within `tolerance`.

    The exact values are those of Clifford gates, T gates and their controlled forms: squared moduli
    in quarters, and phases in multiples of pi/8. The result is None if rounding changes nothing
    beyond floating-point noise, or gives a matrix that is not unitary.
    """
    moduli = np.abs(unitary)
    phases = np.angle(unitary)
    nearest_moduli = np.sqrt(np.round(4 * moduli**2) / 4)
    nearest_phases = np.round(phases / (math.pi / 8)) * (math.pi / 8)
    moduli = np.where(np.abs(moduli - nearest_moduli) <= tolerance, nearest_moduli, moduli)
    phases = np.where(np.abs(phases - nearest_phases) <= tolerance, nearest_phases, phases)
    rounded: Matrix = moduli * np.exp(1j * phases)
    if np.abs(rounded - unitary).max() <= FLOAT_NOISE / 10:
        return None
    return rounded if _is_close(rounded @ rounded.conj().T, np.eye(len(rounded))) else None


def _count_qubits(unitary: Matrix) -> int:
    return len(unitary).bit_length() - 1


def _is_close(first: npt.ArrayLike, second: npt.ArrayLike) -> bool:
    return bool(np.abs(np.subtract(first, second)).max() <= FLOAT_NOISE)


def _is_close_up_to_phase(first: Matrix, second: Matrix) -> bool:
    return _is_close(first, np.vdot(second, first) / len(first) * second)


def _split_into_blocks(unitary: Matrix, wire: int) -> Matrix:
    """Return the four blocks of `unitary`, indexed by the output and input bits of `wire`."""
    outer_size, inner_size = 2**wire, len(unitary) >> wire + 1
    tensor = unitary.reshape(outer_size, 2, inner_size, outer_size, 2, inner_size).transpose(
        1, 4, 0, 2, 3, 5
    )
    return tensor.reshape(2, 2, outer_size * inner_size, outer_size * inner_size)


def _decompose_structured(
    unitary: Matrix, control_count: int, tolerance: float
) -> GateSequence | None:
    """Decompose `unitary` if it is a scalar, has a control, has one qubit or is Pauli-diagonal."""
    qubit_count = _count_qubits(unitary)
    if _is_close(unitary, unitary[0, 0] * np.eye(len(unitary))):
        phase_gates = build_controlled_phase(cmath.phase(unitary[0, 0]), control_count)
        return remap_wires(phase_gates, range(control_count), control_count + qubit_count)
    if control_count == qubit_count == 1 and _is_close(unitary, _X):
        return (WireGate("CX", (0, 1)),)
    for wire, value in product(range(qubit_count), (1, 0)):
        blocks = _split_into_blocks(unitary, wire)
        inactive_block = blocks[1 - value, 1 - value]
        global_phase = 1 if control_count else inactive_block[0, 0]
        is_identity = _is_close(inactive_block, global_phase * np.eye(len(inactive_block)))
        # A rotation by a small angle changes `inactive_block` only at second order, so the
        # off-diagonal blocks are tested as well.
        if is_identity and _is_close((blocks[0, 1], blocks[1, 0]), 0):
            active_block = blocks[value, value] / global_phase
            core = decompose_unitary(active_block, control_count + 1, tolerance)
            if core is None:
                return None
            control_wire = control_count + wire
            width = control_count + qubit_count
            targets = [other for other in range(control_count, width) if other != control_wire]
            order = [*range(control_count), control_wire, *targets]
            flips = (WireGate("X", (control_wire,)),) * (1 - value)
            return conjugate_gates(flips, remap_wires(core, order, width))
    if qubit_count == 1:
        return _decompose_controlled_one_qubit(unitary, control_count, tolerance)
    return _decompose_in_pauli_bases(unitary, control_count, tolerance)


def _decompose_in_pauli_bases(
    unitary: Matrix, control_count: int, tolerance: float
) -> GateSequence | None:
    """Decompose `unitary` if it commutes with some Pauli on each wire, or else return None."""
    basis_change: list[WireGate] = []
    qubit_count = _count_qubits(unitary)
    for wire in range(qubit_count):
        (a, b), (c, d) = _split_into_blocks(unitary, wire)
        commutators = {"Z": (b, c), "X": (a - d, b - c), "Y": (a - d, b + c)}
        pauli = next((name for name, terms in commutators.items() if _is_close(terms, 0)), None)
        if pauli is None:
            return None
        if pauli != "Z":
            transform = np.kron(
                np.kron(np.eye(2**wire), _BASIS_CHANGE_MATRICES[pauli]),
                np.eye(2 ** (qubit_count - 1 - wire)),
            )
            unitary = transform @ unitary @ transform.conj().T
            basis_change += [
                WireGate(gate, (control_count + wire,)) for gate in BASIS_CHANGE_TO_Z[pauli]
            ]
    core = (
        _decompose_structured(unitary, control_count, tolerance)
        if basis_change
        else _decompose_diagonal(np.diag(unitary), control_count, tolerance)
    )
    return None if core is None else conjugate_gates(tuple(basis_change), core)


def _decompose_diagonal(entries: Matrix, control_count: int, tolerance: float) -> GateSequence:
    """Decompose the diagonal matrix of `entries` under `control_count` controls.

    The phase of a basis state is a sum of angles times products of its bits, and also a sum of
    angles times parities. Each term is one phase gate, and the cheaper expansion is returned.
    """
    target_count = _count_qubits(entries)
    entries = (
        np.concatenate([np.ones(len(entries)), entries]) if control_count else entries / entries[0]
    )
    qubit_count = _count_qubits(entries)
    products = entries.reshape((2,) * qubit_count).copy()
    parities = np.angle(products)
    for axis in range(qubit_count):
        halves, angles = products.swapaxes(0, axis), parities.swapaxes(0, axis)
        halves[1] /= halves[0]
        angles[0], angles[1] = (angles[0] + angles[1]) / 2, (angles[0] - angles[1]) / 2
    product_gates: list[WireGate] = []
    parity_gates: list[WireGate] = []
    for bits in product((0, 1), repeat=qubit_count):
        if wires := [wire for wire in range(qubit_count) if bits[wire]]:
            phase_gates = build_controlled_phase(cmath.phase(products[bits]), len(wires))
            product_gates += remap_wires(phase_gates, wires, qubit_count)
            parity_gates += build_parity_rotation(-2 * float(parities[bits]), wires)
    sequence = select_cheapest(tuple(product_gates), tuple(parity_gates), tolerance=tolerance)
    return extend_controls(sequence, control_count, target_count)


def _build_y_rotation(angle: float, wire: int) -> GateSequence:
    core = build_z_rotation(angle, wire)
    return core and conjugate_gates(
        tuple(WireGate(gate, (wire,)) for gate in BASIS_CHANGE_TO_Z["Y"]), core
    )


def _get_angle_noise(angle: float, amplitude: float) -> float:
    """Return the offset of `angle` from a multiple of pi/4 if it is rounding noise, or else 0.

    `angle` is the argument of a matrix entry of modulus `amplitude`, so its floating-point error
    grows as 1 / `amplitude`. The axis of a small rotation is such an angle.
    """
    offset = math.remainder(angle, math.pi / 4)
    return offset if abs(offset) * amplitude <= FLOAT_NOISE / 10 else 0.0


def _get_denoised_phase(entry: complex) -> float:
    angle = cmath.phase(entry)
    return angle - _get_angle_noise(angle, abs(entry))


def _get_outer_euler_angles(u: complex, v: complex) -> tuple[float, float]:
    """Return the first and last angle of Rz Rx Rz, for the SU(2) column (`u`, `v`)."""
    half_sum, half_difference = -cmath.phase(u), cmath.phase(1j * v)
    first, last = half_sum - half_difference, half_sum + half_difference
    # The phase of the smaller entry is ill-conditioned. It shifts both angles by equal amounts.
    amplitude = min(abs(u), abs(v))
    sign = 1 if abs(u) < abs(v) else -1
    noise = _get_angle_noise(first, amplitude) or sign * _get_angle_noise(last, amplitude)
    return first - noise, last - sign * noise


def _decompose_controlled_one_qubit(
    unitary: Matrix, control_count: int, tolerance: float
) -> GateSequence:
    """Return the cheapest decomposition of the one-qubit `unitary` under controls.

    The candidates map its axis to Z, or put two CNOTs between three one-qubit gates (Barenco et
    al., lemma 5.1).
    """
    if _is_close(unitary, np.diag(np.diag(unitary))):
        return _decompose_diagonal(np.diag(unitary), control_count, tolerance)
    if (pauli_gates := _decompose_in_pauli_bases(unitary, control_count, tolerance)) is not None:
        return pauli_gates
    determinant_root = cmath.sqrt(np.linalg.det(unitary))
    (u, _), (v, _) = unitary / determinant_root
    candidates = []
    for sign in (1, -1):
        polar = _get_denoised_phase(complex(-sign * u.imag, abs(v)))
        azimuth = _get_denoised_phase(1j * sign * v)
        half_angle = sign * math.atan2(math.hypot(abs(v), u.imag), u.real)
        eigenvalues = determinant_root * np.exp([-1j * half_angle, 1j * half_angle])
        core = _decompose_structured(np.diag(eigenvalues), control_count, tolerance)
        basis_change = (
            *build_z_rotation(-azimuth, control_count),
            *_build_y_rotation(-polar, control_count),
        )
        candidates.append(conjugate_gates(basis_change, core or ()))
    y_angle = 2 * math.atan2(abs(v), abs(u))
    half_sum, half_difference = -_get_denoised_phase(u), _get_denoised_phase(v)
    cnot = WireGate("CX", (0, 1))
    barenco_gates = (
        *build_z_rotation(-half_difference, 1),
        cnot,
        *build_z_rotation(-half_sum, 1),
        *_build_y_rotation(-y_angle / 2, 1),
        cnot,
        *_build_y_rotation(y_angle / 2, 1),
        *build_z_rotation(half_sum + half_difference, 1),
        *build_z_rotation(cmath.phase(determinant_root), 0),
    )
    return select_cheapest(
        *candidates, extend_controls(barenco_gates, control_count, 1), tolerance=tolerance
    )


def _decompose_one_qubit(unitary: Matrix, tolerance: float) -> GateSequence:
    """Return Rz Rx Rz, or one Z rotation within a basis change if that is cheaper.

    A Clifford `unitary` gets its shortest sequence.
    """

    def build_rz(angle: float) -> GateSequence:
        return build_z_rotation(angle, 0, tolerance)

    (u, _), (v, _) = unitary / np.sqrt(np.linalg.det(unitary))
    x_angle = 2 * math.atan2(abs(v), abs(u))
    angle_sum, angle_difference = -2 * cmath.phase(u), 2 * cmath.phase(1j * v)
    if rounded := round_to_multiple(x_angle, math.pi, tolerance):
        x_count, markers = rounded
        z_angle = angle_difference if x_count else angle_sum
        sequence = (*[WireGate("X", (0,))] * x_count, *build_rz(z_angle), *markers)
    else:
        first, last = _get_outer_euler_angles(u, v)
        hadamard = WireGate("H", (0,))
        candidates = [
            (
                *build_rz(first + shift),
                hadamard,
                *build_rz(angle),
                hadamard,
                *build_rz(last + shift),
            )
            for shift, angle in ((0, x_angle), (math.pi, -x_angle))
        ]
        sequence = min(candidates, key=len)
        if sum(wire_gate.gate == "RZ" for wire_gate in sequence) > 1:
            polar = _get_denoised_phase(complex(-u.imag, abs(v)))
            basis_change = (*build_rz(-_get_denoised_phase(1j * v)), *_build_y_rotation(-polar, 0))
            angle = 2 * math.atan2(math.hypot(abs(v), u.imag), u.real)
            sequence = select_cheapest(
                sequence, conjugate_gates(basis_change, build_rz(angle)), tolerance=tolerance
            )
    names = [wire_gate.gate for wire_gate in sequence if wire_gate.wires]
    if {"T", "T_DAG", "RZ"}.isdisjoint(names):
        markers = tuple(wire_gate for wire_gate in sequence if not wire_gate.wires)
        return (*find_shortest_clifford(tuple(names)), *markers)
    return sequence


@cache
def find_shortest_clifford(gates: tuple[str, ...]) -> GateSequence:
    """Return the shortest sequence that equals the product of the one-qubit Clifford `gates`.

    >>> [wire_gate.gate for wire_gate in find_shortest_clifford(("S", "S", "S"))]
    ['S_DAG']
    """

    def compute_tableau(names: tuple[str, ...]) -> stim.Tableau:
        return reduce(stim.Tableau.then, map(stim.Tableau.from_named_gate, names), stim.Tableau(1))

    generators = ("I", "X", "Y", "Z", "H", "S", "S_DAG")
    target = compute_tableau(gates)
    candidates = (names for length in range(1, 5) for names in product(generators, repeat=length))
    shortest = next(names for names in candidates if compute_tableau(names) == target)
    return tuple(WireGate(gate, (0,)) for gate in shortest)


def compute_clifford_matrix(tableau: stim.Tableau) -> Matrix:
    """Return the unitary of `tableau` in double precision. Stim gives only single precision."""
    approximate = np.round(tableau.to_unitary_matrix(endian="big"), 3)
    exact: Matrix = (np.sign(approximate.real) + 1j * np.sign(approximate.imag)).astype(
        np.complex128
    )
    return exact / float(np.linalg.norm(exact[0]))


def _decompose_clifford(unitary: Matrix) -> GateSequence | None:
    """Return Stim's circuit for `unitary`, or None if `unitary` is not a Clifford gate."""
    try:
        tableau = stim.Tableau.from_unitary_matrix(unitary, endian="big")
    except ValueError:
        return None
    if not _is_close_up_to_phase(unitary, compute_clifford_matrix(tableau)):
        return None
    return tuple(
        WireGate(instruction.name, tuple(target.value for target in group))
        for instruction in tableau.to_circuit()
        for group in instruction.target_groups()
    )
