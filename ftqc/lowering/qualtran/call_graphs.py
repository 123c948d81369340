"""Count the gates and qubits of a bloq that is too large or too abstract to decompose."""

from collections import defaultdict
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import attrs
import sympy
from qualtran import Adjoint, Bloq, CompositeBloq, Controlled
from qualtran.bloqs.basic_gates import Power
from qualtran.resource_counting import (
    QECGatesCost,
    QubitCount,
    get_bloq_callee_counts,
    get_cost_value,
)
from qualtran.symbolics import smax

from ftqc.lowering.qualtran.registers import count_register_bits, decompose_cirq_bloq
from ftqc.programs.counts import LogicalCounts
from ftqc.programs.limits import raise_recursion_limit
from ftqc.utils.messages import InputError

MAX_SUBBLOQS = 30_000
"""The limit on sub-bloqs, summed over distinct bloqs. Qualtran builds a few thousand per second."""
_MAX_SAMPLED_QUBITS = 1000
"""Bloqs of one class and size are decomposed, to count ancillas, until their qubits total this."""


def _get_field_values(bloq: Bloq) -> tuple[Any, ...]:
    return attrs.astuple(bloq, recurse=False) if attrs.has(type(bloq)) else ()


def _is_symbolic(value: object) -> bool:
    if isinstance(value, Bloq):
        return any(map(_is_symbolic, _get_field_values(value)))
    return isinstance(value, sympy.Basic) and bool(value.free_symbols)


def _list_declared_callees(bloq: Bloq) -> list[tuple[Bloq, int]]:
    """Return the callees and call counts that `bloq` declares, without decomposing it."""
    base_bloq = bloq.subbloq if isinstance(bloq, Adjoint) else bloq
    if type(base_bloq).build_call_graph is Bloq.build_call_graph:
        return []
    if isinstance(bloq, Power):
        return [(bloq.bloq, 1)]
    calls = get_bloq_callee_counts(bloq)
    return [
        (callee, 1 if _is_symbolic(call_count) else int(call_count)) for callee, call_count in calls
    ]


def estimate_subbloq_count(bloq: Bloq, visited: set[Bloq]) -> int:
    """Return the number of sub-bloqs in the decompositions of `bloq` and its callees.

    Bloqs in `visited` are skipped, and counting stops above `MAX_SUBBLOQS`. A symbolic callee
    stands for a different bloq in each call.
    """
    if bloq in visited:
        return 0
    if not _is_symbolic(bloq):
        visited.add(bloq)
    total = 0
    for callee, call_count in _list_declared_callees(bloq):
        distinct_count = call_count if _is_symbolic(callee) else 1
        total += call_count + estimate_subbloq_count(callee, visited) * distinct_count
        if total > MAX_SUBBLOQS:
            break
    return total


def count_from_call_graph(bloq: Bloq, reason: str) -> LogicalCounts:
    """Return the logical counts of `bloq`. `reason` says why it was not decomposed."""
    try:
        with raise_recursion_limit():
            gate_counts = get_cost_value(bloq, QECGatesCost())
            qubit_count = _BloqQubitCounter().count_qubits(bloq)
    except Exception as error:  # a bloq may raise any exception
        raise InputError(f"{reason}, and Qualtran could not count it: {error!s:.200}") from None
    toffoli_count = gate_counts.toffoli + gate_counts.and_bloq + gate_counts.cswap
    counts = [
        qubit_count,
        gate_counts.t,
        toffoli_count,
        gate_counts.rotation,
        gate_counts.measurement,
    ]
    if names := {str(name) for count in counts for name in sympy.sympify(count).free_symbols}:
        raise InputError(
            f"the bloq's counts depend on {', '.join(sorted(names))}: substitute numeric values"
        )
    note = (
        f"The counts are from Qualtran's call graph, because {reason}. Bloqs of one class and size "
        "are taken to need equally many ancillas, and those without a decomposition none."
    )
    qubit_count, t_count, toffoli_count, rotation_count, measurement_count = map(int, counts)
    return LogicalCounts(
        qubit_count, t_count, toffoli_count, rotation_count, measurement_count, assumptions=(note,)
    )


def _get_shape_key(bloq: Bloq) -> int | tuple[object, ...]:
    """Return a key that is equal for bloqs with the same classes and registers."""
    if isinstance(bloq, CompositeBloq):
        return id(bloq)
    field_keys = tuple(
        _get_shape_key(field) for field in _get_field_values(bloq) if isinstance(field, Bloq)
    )
    return type(bloq), tuple(bloq.signature), field_keys


class _BloqQubitCounter:
    """Counts qubits like Qualtran's `QubitCount`, but decomposes only a few bloqs of each shape."""

    def __init__(self) -> None:
        self._samples_by_shape: dict[Hashable, dict[Bloq, Any]] = defaultdict(dict)

    def count_qubits(self, bloq: Bloq) -> Any:
        """Return the peak qubit count of `bloq`, which may be a SymPy expression."""
        samples = self._samples_by_shape[_get_shape_key(bloq)]
        if _is_symbolic(bloq.signature.n_qubits()):
            return bloq.signature.n_qubits()
        if bloq not in samples:
            if len(samples) * max(100, bloq.signature.n_qubits()) >= _MAX_SAMPLED_QUBITS:
                return smax(*samples.values())
            samples[bloq] = self._compute_qubit_count(bloq)
        return samples[bloq]

    def _compute_qubit_count(self, bloq: Bloq) -> Any:
        if (declared_count := bloq.my_static_costs(QubitCount())) is not NotImplemented:
            return declared_count
        if isinstance(bloq, Adjoint | Controlled):
            return (
                self.count_qubits(bloq.subbloq)
                + count_register_bits(bloq)
                - count_register_bits(bloq.subbloq)
            )
        if sum(call_count for _, call_count in _list_declared_callees(bloq)) <= 2 * MAX_SUBBLOQS:
            with suppress(Exception):  # a bloq may have only its call graph
                if (decomposition := decompose_cirq_bloq(bloq)) is not None:
                    steps, ancilla_count = decomposition
                    # Not a set, whose order would change the samples from run to run.
                    subbloqs = dict.fromkeys(part for part, _ in steps if isinstance(part, Bloq))
                    inner_ancilla_count = smax(
                        0,
                        *(self.count_qubits(part) - count_register_bits(part) for part in subbloqs),
                    )
                    return count_register_bits(bloq) + ancilla_count + inner_ancilla_count
                composite = bloq if isinstance(bloq, CompositeBloq) else bloq.decompose_bloq()
                return self._count_peak_qubits(composite)
        callee_qubit_counts = [
            self.count_qubits(callee) for callee, _ in _list_declared_callees(bloq)
        ]
        return smax(bloq.signature.n_qubits(), *callee_qubit_counts)

    def _count_peak_qubits(self, composite: CompositeBloq) -> Any:
        live_count = peak_count = sum(
            register.total_bits() for register in composite.signature.lefts()
        )
        for node, _, _ in composite.iter_bloqnections():
            live_count -= sum(register.total_bits() for register in node.bloq.signature.lefts())
            peak_count = smax(peak_count, live_count + self.count_qubits(node.bloq))
            live_count += sum(register.total_bits() for register in node.bloq.signature.rights())
        return peak_count
