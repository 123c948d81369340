"""Represent Cirq's powers of fixed gates, such as `Z**t` and `rx`, by their reduced exponents.

Cirq treats `Z**1025` as equal to `Z`, but its matrix is too inaccurate to be recognised as Z.
"""

import cmath
import math
from functools import cache
from typing import NamedTuple, cast

import cirq
import numpy as np

from ftqc.lowering.large_angles import MAX_UNREDUCED_ANGLE, is_round_number, reduce_angle
from ftqc.lowering.unitaries import Matrix
from ftqc.utils.messages import InputError

_INVOLUTIONS: tuple[type[cirq.EigenGate], ...] = (
    *(cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate, cirq.HPowGate),
    *(cirq.CXPowGate, cirq.CYPowGate, cirq.CZPowGate, cirq.SwapPowGate),
    *(cirq.XXPowGate, cirq.YYPowGate, cirq.ZZPowGate),
    *(cirq.CCXPowGate, cirq.CCYPowGate, cirq.CCZPowGate),
)
_EIGENPHASES: dict[type[cirq.EigenGate], tuple[float, ...]] = {
    **dict.fromkeys(_INVOLUTIONS, (0, 1)),
    cirq.ISwapPowGate: (-0.5, 0, 0.5),
}
"""The eigenphases of each gate type at exponent 1, in half turns."""
_MAX_POWER_EXPONENT = 2.0**46
"""Above this, consecutive floats differ by 1/64 of a half turn or more."""
_MAX_MATRIX_EXPONENT = 2.0**27
"""Above this, the error of Cirq's matrix may exceed `ANGLE_TOLERANCE`."""


class GatePower(NamedTuple):
    """`gate_type(exponent=exponent)`, times a global `phase`. Both numbers are in half turns."""

    gate_type: type[cirq.EigenGate]
    exponent: float
    phase: float

    def compute_matrix(self) -> Matrix:
        unitary = cirq.unitary(self.gate_type(exponent=self.exponent)).astype(np.complex128)
        return cmath.exp(1j * math.pi * self.phase) * unitary

    def list_eigenphases(self) -> list[float]:
        """Return the phases of the eigenvalues, in half turns."""
        return [
            self.exponent * eigenphase + self.phase for eigenphase in _EIGENPHASES[self.gate_type]
        ]

    def remove_whole_turns(self) -> GatePower:
        """Return the canonical form, with `exponent` and `phase` reduced modulo their periods."""
        period = 4 if self.gate_type is cirq.ISwapPowGate else 2
        return GatePower(
            self.gate_type, _reduce_modulo(self.exponent, period), _reduce_modulo(self.phase, 2)
        )


def to_gate_power(gate: object) -> GatePower | None:
    """Return `gate` as a `GatePower`, or None if it is another gate, symbolic or not finite.

    >>> to_gate_power(cirq.Z**1025).remove_whole_turns() == to_gate_power(cirq.Z)
    True
    """
    gate_type = _find_power_type(cast(type, type(gate)))
    if gate_type is None:
        return None
    assert isinstance(gate, cirq.EigenGate)
    try:
        exponent = float(gate.exponent)
        shift = float(gate.global_shift)
    except TypeError, OverflowError:
        return None
    if not math.isfinite(exponent * shift):
        return None
    if abs(exponent) > MAX_UNREDUCED_ANGLE:
        exponent = _get_accurate_exponent(gate)
    return GatePower(gate_type, exponent, exponent * shift)


def _get_accurate_exponent(gate: cirq.EigenGate) -> float:
    """Return an exponent equivalent to the large one of `gate`, from its radians if it has them."""
    if isinstance(gate, cirq.Rx | cirq.Ry | cirq.Rz):
        return reduce_angle(float(gate._json_dict_()["rads"])) / math.pi
    if isinstance(gate, cirq.MSGate):
        return 2 * reduce_angle(float(gate.rads)) / math.pi
    exponent = float(gate.exponent)
    if abs(exponent) > _MAX_POWER_EXPONENT and not is_round_number(exponent):
        raise _make_exponent_error(gate, exponent, _MAX_POWER_EXPONENT)
    return exponent


def check_exponents(gate: cirq.Gate) -> None:
    """Raise `InputError` if an exponent of `gate` is too large for an accurate Cirq matrix."""
    if isinstance(gate, cirq.PhasedXZGate):
        exponents = [gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent]
    elif isinstance(gate, cirq.EigenGate | cirq.PhasedXPowGate):
        exponents = [gate.exponent]
    else:
        return
    for exponent in exponents:
        if isinstance(exponent, int | float) and _MAX_MATRIX_EXPONENT < abs(exponent) < math.inf:
            raise _make_exponent_error(gate, exponent, _MAX_MATRIX_EXPONENT)


def _make_exponent_error(gate: cirq.Gate, exponent: float, max_exponent: float) -> InputError:
    return InputError(
        f"{type(gate).__name__} has exponent={exponent!s:.30}, which is too imprecise above "
        f"{max_exponent:.1e}: reduce the angle modulo the gate's period"
    )


@cache
def _find_power_type(gate_class: type) -> type[cirq.EigenGate] | None:
    """Return the key of `_EIGENPHASES` that Cirq's `gate_class` derives from, or else None."""
    if not gate_class.__module__.startswith("cirq."):  # a user's subclass may have another matrix
        return None
    return next(
        (gate_type for gate_type in _EIGENPHASES if issubclass(gate_class, gate_type)), None
    )


def _reduce_modulo(value: float, period: int) -> float:
    """Return `value` reduced to (-`period` / 2, `period` / 2], with no rounding error."""
    remainder = math.remainder(value, period)
    return -remainder if remainder == -period / 2 else remainder + 0.0  # + 0.0 converts -0.0 to 0.0
