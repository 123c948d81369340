"""The built-in gates, each with its exact global phase, as Cirq's named gate if there is one."""

import cmath
import inspect
import math
from collections.abc import Callable
from functools import cache

import cirq
import numpy as np

from ftqc.frontends.instructions.blocks import (
    GateBlock,
    GateOrBlock,
    add_controls,
    build_block,
    build_matrix_gate,
    build_phase_gate,
    repeat_action,
)
from ftqc.utils.messages import InputError

type GateBuilder = Callable[..., GateOrBlock]
"""A function that builds a gate from its angles, in radians."""


def build_u_gate(theta: float, phi: float, lam: float, gamma: float = 0) -> cirq.Gate:
    """Return Qiskit's U(`theta`, `phi`, `lam`), multiplied by exp(i `gamma`)."""
    if not theta and not gamma:
        return _build_p_gate(phi + lam)
    cosine, sine = math.cos(theta / 2), math.sin(theta / 2)
    phi_factor, lam_factor = cmath.exp(1j * phi), cmath.exp(1j * lam)
    rows = [[cosine, -lam_factor * sine], [phi_factor * sine, phi_factor * lam_factor * cosine]]
    return build_matrix_gate(cmath.exp(1j * gamma) * np.array(rows))


def _build_p_gate(angle: float) -> cirq.Gate:
    return build_phase_gate(1, angle)


def _make_rotation_builder(gate_type: type[cirq.EigenGate]) -> Callable[[float], cirq.Gate]:
    """Return a builder of exp(-i angle P / 2), where `gate_type` is the power gate of Pauli P."""
    return lambda angle: gate_type(exponent=angle / math.pi, global_shift=-0.5)


_build_rxx, _build_ryy, _build_rzz = map(
    _make_rotation_builder, (cirq.XXPowGate, cirq.YYPowGate, cirq.ZZPowGate)
)


def _build_r_gate(theta: float, phi: float) -> cirq.Gate:
    return cirq.PhasedXPowGate(
        phase_exponent=phi / math.pi, exponent=theta / math.pi, global_shift=-0.5
    )


def _build_rzx(angle: float) -> cirq.Gate:
    paulis, turns = cirq.DensePauliString("ZX"), angle / math.tau
    return cirq.PauliStringPhasorGate(paulis, exponent_neg=turns, exponent_pos=-turns)


def _conjugate_by_rz(first_angle: float, second_angle: float, *gates: cirq.Gate) -> GateBlock:
    """Return the two-qubit `gates` conjugated by Rz(`first_angle`) and Rz(`second_angle`)."""
    rotations = [(wire, angle) for wire, angle in enumerate((first_angle, second_angle)) if angle]
    return build_block(
        2,
        *((cirq.rz(-angle), [wire]) for wire, angle in rotations),
        *((gate, [0, 1]) for gate in gates),
        *((cirq.rz(angle), [wire]) for wire, angle in rotations),
    )


def _build_relative_toffoli(control_count: int) -> GateBlock:
    """Return Maslov's Toffoli up to relative phases (arXiv:1508.03273).

    It has 4 T gates if `control_count` is 2, and 8 if it is 3.
    """
    target = [control_count]
    h, t, tdg = (cirq.H, target), (cirq.T, target), (cirq.T**-1, target)
    cx_0, cx_1, cx_2 = ((cirq.CX, [wire, control_count]) for wire in range(3))
    if control_count == 2:
        return build_block(3, h, t, cx_1, tdg, cx_0, t, cx_1, tdg, h)
    outer = (h, t, cx_2, tdg, h)
    return build_block(4, *outer, cx_0, t, cx_1, tdg, cx_0, t, cx_1, tdg, *outer)


def _make_cphase_builder(control_value: int, target_value: int) -> GateBuilder:
    """Return a builder of the gate that phases the state |`control_value`, `target_value`>."""
    return lambda angle: add_controls(build_phase_gate(target_value, angle), (control_value,))


def _build_idle(layer_count: float) -> GateOrBlock:
    if layer_count < 0 or layer_count != int(layer_count):
        raise InputError(f"u0 takes a non-negative integer number of layers, got {layer_count:g}")
    return repeat_action(cirq.I, int(layer_count))


def _wrap_constant(action: GateOrBlock) -> GateBuilder:
    """Return a builder that takes no angles and returns `action`."""
    return lambda: action


_QISKIT_GATES: dict[str, GateBuilder] = {
    "id": _wrap_constant(cirq.I),
    "x": _wrap_constant(cirq.X),
    "y": _wrap_constant(cirq.Y),
    "z": _wrap_constant(cirq.Z),
    "h": _wrap_constant(cirq.H),
    "s": _wrap_constant(cirq.S),
    "sdg": _wrap_constant(cirq.S**-1),
    "t": _wrap_constant(cirq.T),
    "tdg": _wrap_constant(cirq.T**-1),
    "sx": _wrap_constant(cirq.X**0.5),
    "sxdg": _wrap_constant(cirq.X**-0.5),
    "p": _build_p_gate,
    "u1": _build_p_gate,
    "u2": lambda phi, lam: build_u_gate(math.pi / 2, phi, lam),
    "u3": lambda theta, phi, lam: build_u_gate(theta, phi, lam),
    "u": lambda theta, phi, lam: build_u_gate(theta, phi, lam),
    "r": _build_r_gate,
    "rx": cirq.rx,
    "ry": cirq.ry,
    "rz": cirq.rz,
    "cx": _wrap_constant(cirq.CX),
    "cy": _wrap_constant(cirq.Y.controlled()),
    "cz": _wrap_constant(cirq.CZ),
    "ch": _wrap_constant(cirq.H.controlled()),
    "cs": _wrap_constant(cirq.CZ**0.5),
    "csdg": _wrap_constant(cirq.CZ**-0.5),
    "csx": _wrap_constant(cirq.CX**0.5),
    "cp": lambda angle: cirq.CZPowGate(exponent=angle / math.pi),
    "cu1": lambda angle: cirq.CZPowGate(exponent=angle / math.pi),
    "crx": lambda angle: cirq.ControlledGate(cirq.rx(angle)),
    "cry": lambda angle: cirq.ControlledGate(cirq.ry(angle)),
    "crz": lambda angle: cirq.ControlledGate(cirq.rz(angle)),
    "cu3": lambda theta, phi, lam: build_u_gate(theta, phi, lam).controlled(),
    "cu": lambda theta, phi, lam, gamma: build_u_gate(theta, phi, lam, gamma).controlled(),
    "swap": _wrap_constant(cirq.SWAP),
    "iswap": _wrap_constant(cirq.ISWAP),
    "dcx": _wrap_constant(build_block(2, (cirq.CX, [0, 1]), (cirq.CX, [1, 0]))),
    "ecr": _wrap_constant(build_block(2, (_build_rzx(math.pi / 2), [0, 1]), (cirq.X, [0]))),
    "rxx": _build_rxx,
    "ryy": _build_ryy,
    "rzz": _build_rzz,
    "rzx": _build_rzx,
    "xx_plus_yy": lambda theta, beta: _conjugate_by_rz(
        -beta, 0, _build_rxx(theta / 2), _build_ryy(theta / 2)
    ),
    "xx_minus_yy": lambda theta, beta: _conjugate_by_rz(
        0, beta, _build_rxx(theta / 2), _build_ryy(-theta / 2)
    ),
    "ccx": _wrap_constant(cirq.CCX),
    "ccz": _wrap_constant(cirq.CCZ),
    "cswap": _wrap_constant(cirq.CSWAP),
    "rccx": _wrap_constant(_build_relative_toffoli(2)),
    "rcccx": _wrap_constant(_build_relative_toffoli(3)),
    "c3sx": _wrap_constant((cirq.X**0.5).controlled(3)),
}
_GATE_ALIASES = {
    "u": "U",
    "cx": "CX cnot",
    "p": "phase phaseshift",
    "cp": "cphase cphaseshift",
    "rcccx": "rc3x",
    "c3sx": "c3sqrtx",
    "id": "i",
    "sdg": "si",
    "tdg": "ti",
    "sx": "v",
    "sxdg": "vi",
    "csx": "cv",
    "ccx": "ccnot",
    "rxx": "xx",
    "ryy": "yy",
    "rzz": "zz RZZ",
    "r": "prx U1q",
    "rz": "Rz",
}
_LEGACY_GATES: dict[str, GateBuilder] = {
    "u0": _build_idle,
    "delay": lambda _: cirq.I,
    "c3x": _wrap_constant(cirq.X.controlled(3)),
    "c4x": _wrap_constant(cirq.X.controlled(4)),
}
_BRAKET_GATES: dict[str, GateBuilder] = {
    "cphaseshift00": _make_cphase_builder(0, 0),
    "cphaseshift01": _make_cphase_builder(0, 1),
    "cphaseshift10": _make_cphase_builder(1, 0),
    "xy": lambda angle: cirq.ISwapPowGate(exponent=angle / math.pi),
    "pswap": lambda angle: build_block(
        2, (cirq.ZZPowGate(exponent=angle / math.pi), [0, 1]), (cirq.SWAP, [0, 1])
    ),
    "gpi": lambda phi: cirq.PhasedXPowGate(phase_exponent=phi / math.pi),
    "gpi2": lambda phi: _build_r_gate(math.pi / 2, phi),
    "ms": lambda phi_0, phi_1, theta=math.pi / 2: _conjugate_by_rz(phi_0, phi_1, _build_rxx(theta)),
}
_QUANTINUUM_GATES: dict[str, GateBuilder] = {
    "ZZ": _wrap_constant(_build_rzz(math.pi / 2)),
    "Rxxyyzz": lambda x, y, z: _conjugate_by_rz(0, 0, _build_rxx(x), _build_ryy(y), _build_rzz(z)),
    "sleep": lambda _: cirq.I,
    **{
        f"{kind}{width}": _wrap_constant(GateBlock(width, ()))
        for kind in ("order", "group")
        for width in range(2, 21)
    },
}

DURATION_GATE_NAMES = frozenset({"u0", "delay", "sleep"})
"""Gates whose parameter is a duration. All other parameters are angles, with period 4 pi."""
QISKIT_STANDARD_NAMES = frozenset(_QISKIT_GATES)
GATE_BUILDERS = _QISKIT_GATES | _LEGACY_GATES | _BRAKET_GATES | _QUANTINUUM_GATES
GATE_BUILDERS |= {
    alias: _QISKIT_GATES[name]
    for name, aliases in _GATE_ALIASES.items()
    for alias in aliases.split()
}


@cache
def get_angle_counts(name: str) -> range:
    """Return the numbers of angles that the built-in gate `name` accepts."""
    parameters = inspect.signature(GATE_BUILDERS[name]).parameters.values()
    required_count = sum(parameter.default is parameter.empty for parameter in parameters)
    return range(required_count, len(parameters) + 1)
