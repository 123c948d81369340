"""Noise models: the probabilities of physical faults."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, Literal

from ftqc.utils.messages import InputError, describe_unknown_name

type NoiseTerms = tuple[tuple[str, float], ...]
type NoiseRate = float | NoiseTerms
"""One probability, or (name, probability) pairs, such as the disjoint Paulis of a channel."""
type NoiseShape = Mapping[str, Any]
"""Maps each kind of fault to its rate or rates, as multiples of p. May include `native_gates`."""
type NativeGates = Literal["cx", "cz"]

ONE_QUBIT_PAULIS = ("X", "Y", "Z")
TWO_QUBIT_PAULIS = tuple(map("".join, product("IXYZ", repeat=2)))[1:]
TERM_NAMES: dict[str, tuple[str, ...]] = {
    "one_qubit": ONE_QUBIT_PAULIS,
    "two_qubit": TWO_QUBIT_PAULIS,
    "idle": ONE_QUBIT_PAULIS,
    "reset": ONE_QUBIT_PAULIS,
    "measure": ONE_QUBIT_PAULIS,
    "after_measure": ONE_QUBIT_PAULIS,
    "wait": ONE_QUBIT_PAULIS,
    "spectator": ONE_QUBIT_PAULIS,
    "shuttle": ONE_QUBIT_PAULIS,
    "move": ONE_QUBIT_PAULIS,
    "loss": ("two_qubit", "spectator", "shuttle", "move"),
}
"""The valid term names for each kind of fault. Paulis are in Stim's order."""


def check_probability(value: float, name: str) -> None:
    """Raise `InputError` if `value` is outside [0, 0.5). `name` labels it in the message."""
    if not 0 <= value < 0.5:
        raise InputError(f"{name} is {value:g}, which is outside [0, 0.5)")


def sum_rate(rate: NoiseRate) -> float:
    """Return the total probability of `rate`, summed over its terms if it has any."""
    return sum(value for _, value in rate) if isinstance(rate, tuple) else rate


@dataclass(frozen=True)
class NoiseModel:
    """The fault rates and native gates that convert a noiseless circuit into a noisy one.

    A float is a depolarizing rate, unless stated otherwise. `NoiseTerms` define a Pauli channel.

    Attributes:
        one_qubit: The noise after a one-qubit gate.
        two_qubit: The noise after a two-qubit gate.
        idle: The noise on a live qubit that has no operation in a time step.
        reset: The noise after a reset. A float is the probability of the orthogonal state.
        measure: The noise before a measurement. A float is the probability of a flipped result.
        after_measure: The noise on a qubit after its measurement.
        wait: Additional noise on a live qubit while others are measured or reset.
        spectator: Additional noise on a live qubit during two-qubit gates on others.
        shuttle: The noise on an ancilla before each of its two-qubit gates in a round.
        move: The noise on a qubit that is moved for a logical gate.
        loss: The rate of the Y error that models a lost atom. Its terms name the operations that
            lose atoms. A float is the rate for `two_qubit`, per atom of the pair.
        native_gates: With `cz`, circuits are first rewritten in CZ and one-qubit gates, with
            resets and measurements in Z.
    """

    one_qubit: NoiseRate = 0.0
    two_qubit: NoiseRate = 0.0
    idle: NoiseRate = 0.0
    reset: NoiseRate = 0.0
    measure: NoiseRate = 0.0
    after_measure: NoiseRate = 0.0
    wait: NoiseRate = 0.0
    spectator: NoiseRate = 0.0
    shuttle: NoiseRate = 0.0
    move: NoiseRate = 0.0
    loss: NoiseRate = 0.0
    native_gates: NativeGates = "cx"

    def __post_init__(self) -> None:
        if self.native_gates not in ("cx", "cz"):
            raise InputError(describe_unknown_name("native gates", self.native_gates, ("cx", "cz")))
        for kind in TERM_NAMES:
            rate = getattr(self, kind)
            if not isinstance(rate, tuple):
                check_probability(rate, f"the {kind} error rate")
                continue
            for name, value in rate:
                check_probability(value, f"{kind}.{name}")
            if kind != "loss":
                check_probability(sum_rate(rate), f"the sum of the {kind} channel")

    def get_loss_probability(self, operation: str) -> float:
        """Return the probability that one atom is lost in `operation`."""
        losses = self.loss if isinstance(self.loss, tuple) else (("two_qubit", self.loss),)
        return dict(losses).get(operation, 0.0)


NOISELESS = NoiseModel()

NOISE_FAMILIES: dict[str, dict[str, float]] = {
    "uniform": {"one_qubit": 1, "two_qubit": 1, "idle": 1, "reset": 1, "measure": 1},
    "si1000": {
        "one_qubit": 0.1,
        "two_qubit": 1,
        "idle": 0.1,
        "reset": 2,
        "measure": 5,
        "after_measure": 1,
        "wait": 2,
    },
}
"""The rates of the named noise models, as multiples of p."""


def validate_rates(rates: Mapping[Any, Any]) -> dict[str, Any]:
    """Return `rates` with float values. An invalid key or value raises `InputError`."""
    validated: dict[str, Any] = {}
    for kind, rate in rates.items():
        if kind not in TERM_NAMES:
            raise InputError(describe_unknown_name("kind of noise", kind, TERM_NAMES))
        if not isinstance(rate, Mapping):
            validated[kind] = _parse_number(rate, kind)
            continue
        term_type = "operation" if kind == "loss" else "Pauli"
        valid_names = TERM_NAMES[kind]
        if not rate:
            raise InputError(f"{kind} names no {term_type} (known: {', '.join(valid_names)})")
        for name in rate:
            if name not in valid_names:
                raise InputError(f"{kind}: {describe_unknown_name(term_type, name, valid_names)}")
        validated[kind] = {
            name: _parse_number(value, f"{kind}.{name}") for name, value in rate.items()
        }
    return validated


def _parse_number(value: object, key: str) -> float:
    if isinstance(value, Real | str) and not isinstance(value, bool):
        try:
            return float(value)
        except ValueError, OverflowError:
            pass
    raise InputError(f"{key} must be a number, not {value!r:.60}")


def compute_noise_shape(rates: Mapping[str, Any], p: float) -> dict[str, Any]:
    """Return validated `rates` as multiples of `p`, in a canonical form that can be compared.

    Zero rates are dropped, and terms that are equivalent to one float are replaced by it.

    >>> rates = {"idle": dict.fromkeys("XYZ", 0.001), "move": {"X": 0, "Z": 0.006}}
    >>> compute_noise_shape(rates, 0.003)
    {'idle': 1.0, 'move': {'Z': 2.0}}
    """
    shape: dict[str, Any] = {}
    for kind, rate in rates.items():
        if isinstance(rate, Mapping):
            rate = {name: rate[name] for name in TERM_NAMES[kind] if rate.get(name)}
            is_depolarizing = len(rate) == len(TERM_NAMES[kind]) and len(set(rate.values())) == 1
            if kind == "loss":
                is_scalar = set(rate) == {"two_qubit"}
            else:
                is_scalar = is_depolarizing and kind not in ("reset", "measure")
            if rate and not is_scalar:
                shape[kind] = {name: float(f"{value / p:.9g}") for name, value in rate.items()}
                continue
        total_rate = sum(rate.values()) if isinstance(rate, Mapping) else rate
        if total_rate:
            shape[kind] = float(f"{total_rate / p:.9g}")
    return shape


def build_noise_model(noise: str | NoiseShape, p: float) -> NoiseModel:
    """Return the model at error rate `p`. `noise` is a name, or the rates as multiples of p.

    >>> build_noise_model("si1000", 1e-3).measure
    0.005
    >>> build_noise_model({"idle": {"Z": 2}}, 1e-3).idle
    (('Z', 0.002),)
    """
    if isinstance(noise, str) and noise not in NOISE_FAMILIES:
        raise InputError(describe_unknown_name("noise model", noise, NOISE_FAMILIES))
    if not isinstance(noise, str | Mapping):
        raise InputError(f"noise must be a model's name or a dict of rates, not {noise!r:.60}")
    check_probability(p, "the error rate p")
    factors: dict[str, Any] = dict(NOISE_FAMILIES[noise] if isinstance(noise, str) else noise)
    native_gates = factors.pop("native_gates", "cx")

    def scale_by_p(factor: float) -> float:
        return float(f"{p * factor:.12g}")

    rates: dict[str, NoiseRate] = {
        kind: tuple((term, scale_by_p(factor[term])) for term in sorted(factor))
        if isinstance(factor, Mapping)
        else scale_by_p(factor)
        for kind, factor in validate_rates(factors).items()
    }
    try:
        return NoiseModel(**rates, native_gates=native_gates)
    except InputError as error:
        label = f"{noise} noise" if isinstance(noise, str) else "noise"
        raise InputError(f"{label} at p={p:g}: {error}") from None
