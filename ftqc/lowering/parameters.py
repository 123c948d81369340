"""Resolve the symbols of a circuit, visiting each distinct subcircuit once.

Cirq's own protocols visit a subcircuit once for each use.
"""

from collections.abc import Mapping
from typing import Any

import cirq

from ftqc.utils.messages import InputError


def unwrap_subcircuit(op: cirq.Operation) -> cirq.CircuitOperation | None:
    """Return the subcircuit inside the tags and controls of `op`, or None if there is none."""
    op = op.untagged
    if isinstance(op, cirq.ClassicallyControlledOperation):
        return unwrap_subcircuit(op.without_classical_controls())
    if isinstance(op, cirq.ControlledOperation):
        return unwrap_subcircuit(op.sub_operation)
    return op if isinstance(op, cirq.CircuitOperation) else None


class SymbolResolver:
    """Finds and resolves symbols, with a cache of the symbols of each subcircuit."""

    def __init__(self) -> None:
        self._symbols_by_id: dict[int, tuple[frozenset[str], object]] = {}

    def collect_symbols(self, circuit: cirq.AbstractCircuit) -> frozenset[str]:
        """Return the names of the free symbols of `circuit`."""
        if id(circuit) not in self._symbols_by_id:
            names = {
                name
                for op in circuit.all_operations()
                for name in self._collect_operation_symbols(op)
            }
            self._symbols_by_id[id(circuit)] = (frozenset(names), circuit)
        return self._symbols_by_id[id(circuit)][0]

    def _collect_operation_symbols(self, op: cirq.Operation) -> set[str]:
        if (inner_op := unwrap_subcircuit(op)) is None:
            return set(cirq.parameter_names(op))
        values = [inner_op.repetitions, *self._get_subcircuit_arguments(inner_op).values()]
        return {name for value in values for name in cirq.parameter_names(value)}

    def _get_subcircuit_arguments(self, op: cirq.CircuitOperation) -> dict[str, Any]:
        """Return the value that `op` passes for each symbol of its subcircuit."""
        return {
            name: op.param_resolver.value_of(name, False)
            for name in self.collect_symbols(op.circuit)
        }

    def resolve_circuit(
        self, circuit: cirq.AbstractCircuit, values: Mapping[Any, Any]
    ) -> cirq.Circuit:
        """Return `circuit` with `values` substituted for its symbols.

        Subcircuits are not copied: they receive the values through their `param_resolver`.
        """
        resolver = cirq.ParamResolver(dict(values))
        moments = (
            cirq.Moment(self._resolve_operation(op, resolver) for op in moment)
            for moment in circuit
        )
        return cirq.Circuit.from_moments(*moments, tags=circuit.tags)

    def _resolve_operation(
        self, op: cirq.Operation, resolver: cirq.ParamResolver
    ) -> cirq.Operation:
        if not self._collect_operation_symbols(op):
            return op
        if unwrap_subcircuit(op) is None:
            return cirq.resolve_parameters(op, resolver, recursive=False)
        if op.tags:
            return self._resolve_operation(op.untagged, resolver).with_tags(*op.tags)
        if isinstance(op, cirq.ControlledOperation):
            inner_op = self._resolve_operation(op.sub_operation, resolver)
            return cirq.ControlledOperation(op.controls, inner_op, op.control_values)
        if isinstance(op, cirq.CircuitOperation):
            arguments = {
                name: resolver.value_of(value, False)
                for name, value in self._get_subcircuit_arguments(op).items()
            }
            repeat_count = resolver.value_of(op.repetitions, False)
            if not cirq.is_parameterized(repeat_count) and repeat_count % 1:
                raise InputError(
                    f"a subcircuit has repetitions={repeat_count}, expected an integer"
                )
            return op.replace(param_resolver=arguments, repetitions=repeat_count)
        inner_op = self._resolve_operation(op.without_classical_controls(), resolver)
        return inner_op.with_classical_controls(*op.classical_controls)
