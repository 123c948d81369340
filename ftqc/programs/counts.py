"""The gate counts and depths that summarise a program."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from itertools import pairwise
from typing import Any

from ftqc.utils.arguments import validate_arguments
from ftqc.utils.messages import InputError

_MAX_COUNT = 10**100
_ASSUMPTION_NOTES = {
    "rotation_depth": "Assumed a rotation depth with the rotations one after another",
    "reaction_depth": (
        "Assumed a reaction depth with the T gates, Toffolis and layers of rotations one after "
        "another"
    ),
    "depth": "Assumed a depth with one Clifford layer a reaction, and measurements in parallel",
    "cnot_count": (
        "Assumed a CNOT count of four a Toffoli and one a T gate, rotation or measurement"
    ),
}
"""The note for each assumed field. The text is stored in results and enters their input hash."""


class _AssumedCount(int):
    """An assumed value, which is recomputed when `dataclasses.replace` passes it back in."""


@dataclass(frozen=True)
class CliffordCounts:
    """Clifford operations of a program as written, by the gadget that implements them.

    Attributes:
        cnot: Transversal CNOTs and CZs.
        h: Hadamards.
        s: S and S-dagger gates.
        pauli: Pauli gates and explicit waits.
        reset: Resets, beyond each qubit's first preparation.
    """

    cnot: int = 0
    h: int = 0
    s: int = 0
    pauli: int = 0
    reset: int = 0


@dataclass(frozen=True, init=False)
class LogicalCounts:
    """The counts of a program as written, before Toffolis and rotations become T gates.

    An omitted depth or CNOT count is assumed, as in a counts file. Counts that no circuit could
    have raise `InputError`. All arguments but the last two become attributes.

    Args:
        qubits: Logical qubits.
        t_count: T and T-dagger gates.
        toffoli_count: Toffoli, CCZ and AND gates.
        rotation_count: Z rotations by angles that are not multiples of pi/4.
        measurement_count: Measured bits.
        reaction_depth: Longest chain of operations that each wait for a decoded outcome. A T gate,
            a Toffoli, a rotation and a wait for a measured bit count one each.
        rotation_depth: Maximum number of rotations on any chain.
        depth: Longest chain of operations of any kind, each counting one.
        cliffords: The counts of Clifford operations.
        rounding_error: Total operator-norm error from rounding angles to multiples of pi/4.
        assumptions: One sentence for each value that the source omitted and that was assumed.
        budget: The failure probability that a counts file suggests for its workload.
        assumed: Which of `depth`, `reaction_depth`, `rotation_depth` and `cnot_count` were assumed.
        cnot_count: CNOT and CZ gates, instead of `cliffords`.
        s_count: S gates, instead of `cliffords`.

    >>> LogicalCounts(qubits=100, toffoli_count=1e6).reaction_depth
    1000000
    """

    qubits: int
    t_count: int
    toffoli_count: int
    rotation_count: int
    measurement_count: int
    reaction_depth: int
    rotation_depth: int
    depth: int
    cliffords: CliffordCounts
    rounding_error: float
    assumptions: tuple[str, ...]
    budget: float | None
    assumed: tuple[str, ...]

    def __init__(
        self,
        qubits: int,
        t_count: int = 0,
        toffoli_count: int = 0,
        rotation_count: int = 0,
        measurement_count: int = 0,
        reaction_depth: int | None = None,
        rotation_depth: int | None = None,
        depth: int | None = None,
        cliffords: CliffordCounts | None = None,
        rounding_error: float = 0.0,
        assumptions: Sequence[str] = (),
        budget: float | None = None,
        assumed: Sequence[str] = (),
        *,
        cnot_count: int | None = None,
        s_count: int | None = None,
    ) -> None:
        arguments: dict[str, Any] = dict(locals())
        del arguments["self"], arguments["assumed"]
        clifford_counts = (
            vars(cliffords) if isinstance(cliffords, CliffordCounts) else cliffords or {}
        )
        if not isinstance(clifford_counts, Mapping) or clifford_counts.keys() - vars(
            CliffordCounts()
        ):
            raise InputError(
                "cliffords must be the `cliffords` of another LogicalCounts, or a dict with keys "
                f"among {', '.join(vars(CliffordCounts()))}, not {reprlib.repr(cliffords)}"
            )
        arguments["cnot_count"] = clifford_counts.get("cnot") if cnot_count is None else cnot_count
        arguments["s_count"] = clifford_counts.get("s", 0) if s_count is None else s_count
        for name in _ASSUMPTION_NOTES:
            if isinstance(arguments[name], _AssumedCount) and (
                name in assumed or not arguments[name]
            ):
                arguments[name] = None
        del arguments["cliffords"]
        other_cliffords = {
            name: count for name, count in clifford_counts.items() if name not in ("cnot", "s")
        }
        vars(self).update(_complete_counts(**arguments, **other_cliffords))


def compute_min_layers(
    qubit_count: int, one_qubit_count: int, two_qubit_count: int = 0, three_qubit_count: int = 0
) -> int:
    """Return a lower bound on the layers for these numbers of one-, two- and three-qubit gates.

    Each of the `qubit_count` qubits takes part in at most one gate per layer.
    """
    slot_count = one_qubit_count + 2 * two_qubit_count + 3 * three_qubit_count
    loads = (
        (slot_count, qubit_count),
        (two_qubit_count, qubit_count // 2),
        (three_qubit_count, qubit_count // 3),
    )
    return max(-(-count // max(1, capacity)) for count, capacity in loads)


def compute_uncapped_cnot_count(counts: LogicalCounts) -> int:
    """Return the CNOT count of `counts`, ignoring any cap that the depth put on an assumed one."""
    if not isinstance(counts.cliffords.cnot, _AssumedCount) or counts.qubits == 1:
        return counts.cliffords.cnot
    t_and_rotation_count = counts.t_count + counts.rotation_count
    return _compute_default_cnot_count(
        t_and_rotation_count, counts.toffoli_count, counts.measurement_count
    )


def _compute_default_cnot_count(
    t_and_rotation_count: int, toffoli_count: int, measurement_count: int
) -> int:
    return t_and_rotation_count + 4 * toffoli_count + measurement_count


@validate_arguments
def _complete_counts(
    qubits: int,
    t_count: int,
    toffoli_count: int,
    rotation_count: int,
    measurement_count: int,
    reaction_depth: int | None,
    rotation_depth: int | None,
    depth: int | None,
    cnot_count: int | None,
    s_count: int,
    rounding_error: float,
    assumptions: Sequence[str],
    budget: float | None,
    h: int = 0,
    pauli: int = 0,
    reset: int = 0,
) -> dict[str, object]:
    """Validate the counts, fill in those that are None, and return the `LogicalCounts` fields.

    Each default is as large as the explicit depths allow.
    """
    for name, value in dict(locals()).items():
        if isinstance(value, int | float) and not 0 <= value <= _MAX_COUNT:
            raise InputError(
                f"{name} must be between 0 and {_MAX_COUNT:.0e}, not {Decimal(value):.6g}"
            )
    if qubits < (min_qubits := 3 if toffoli_count else 2 if cnot_count else 1):
        raise InputError(f"qubits must be at least {min_qubits} for these gates, not {qubits}")
    if budget is not None and not 0 < budget < 1:
        raise InputError(f"budget must be between 0 and 1, not {budget:g}")
    notes = [note for note in assumptions if not note.startswith(tuple(_ASSUMPTION_NOTES.values()))]
    assumed = []

    def assume_value(name: str, default: int, *limits: int | None, minimum: int = 0) -> int:
        """Return `default`, capped by `limits` and raised to `minimum`. Note it unless it is 0."""
        value = max(minimum, min([default, *(limit for limit in limits if limit is not None)]))
        if value:
            change = "cut to fit the given depth" if value < default else "raised to fit the gates"
            suffix = f", {change}" if value != default else ""
            notes.append(f"{_ASSUMPTION_NOTES[name]}{suffix}: {value:,}.")
            assumed.append(name)
        return _AssumedCount(value)

    get_min_layers = partial(compute_min_layers, qubits)
    t_and_rotation_count = t_count + rotation_count
    one_qubit_count = t_and_rotation_count + measurement_count + s_count + h + pauli + reset
    min_depths = {
        "rotation_depth": get_min_layers(rotation_count),
        "reaction_depth": get_min_layers(t_and_rotation_count, 0, toffoli_count),
        "depth": get_min_layers(one_qubit_count, cnot_count or 0, toffoli_count),
    }
    depths = {"depth": depth, "reaction_depth": reaction_depth, "rotation_depth": rotation_depth}
    explicit_depths = {name: value for name, value in depths.items() if value is not None}
    for name, value in explicit_depths.items():
        if value < min_depths[name]:
            raise InputError(
                f"{name} must be at least {min_depths[name]:,}, not {value:,}: the gates do not "
                f"fit in fewer layers with qubits={qubits:,}"
            )
    for longer, shorter in pairwise(explicit_depths):
        if explicit_depths[longer] < explicit_depths[shorter]:
            raise InputError(
                f"{longer} must be at least {shorter}={explicit_depths[shorter]:,}, "
                f"not {explicit_depths[longer]:,}"
            )
    if rotation_depth is None:
        rotation_depth = assume_value("rotation_depth", rotation_count, reaction_depth, depth)
    elif rotation_depth > rotation_count:
        raise InputError(
            f"rotation_depth must be at most rotation_count={rotation_count:,}, "
            f"not {rotation_depth:,}"
        )
    if reaction_depth is None:
        serial_reactions = t_count + toffoli_count + rotation_depth
        reaction_depth = assume_value(
            "reaction_depth", serial_reactions, depth, minimum=min_depths["reaction_depth"]
        )
    if cnot_count is None:
        max_cnots = None if qubits > 1 else 0
        if depth is not None:
            free_slots = depth * qubits - one_qubit_count - 3 * toffoli_count
            max_cnots = min(free_slots // 2, depth * (qubits // 2))
        default = _compute_default_cnot_count(
            t_and_rotation_count, toffoli_count, measurement_count
        )
        cnot_count = assume_value("cnot_count", default, max_cnots)
    if depth is None:
        default = 2 * reaction_depth + max(1, measurement_count // qubits)
        min_depth = get_min_layers(one_qubit_count, cnot_count, toffoli_count)
        depth = assume_value("depth", default, minimum=min_depth)
    return {
        "qubits": qubits,
        "t_count": t_count,
        "toffoli_count": toffoli_count,
        "rotation_count": rotation_count,
        "measurement_count": measurement_count,
        "reaction_depth": reaction_depth,
        "rotation_depth": rotation_depth,
        "depth": depth,
        "cliffords": CliffordCounts(cnot_count, h, s_count, pauli, reset),
        "rounding_error": rounding_error,
        "assumptions": tuple(notes),
        "budget": budget,
        "assumed": tuple(assumed),
    }
