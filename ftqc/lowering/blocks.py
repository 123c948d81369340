"""A routine together with the details that it omits, and a writer that builds both."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, cast

import cirq

from ftqc.lowering.operations import CirqConditions, GateDecomposition
from ftqc.programs.limits import validate_qubit_count
from ftqc.programs.program import Condition, Gate, Op
from ftqc.programs.routines import UNCONDITIONAL_GATES, Routine, RoutineCall


class OperationDetails(NamedTuple):
    """The details that a routine omits from one operation or call.

    Attributes:
        conditions: The Cirq conditions. The routine has only the keys that they read.
        angle: The angle of an `RZ`.
        key: The key of a measurement, given only for its first bit.
        block: The callee of a call.
        source: The subcircuit that a call came from, which may rename the callee's keys.
    """

    conditions: CirqConditions = ()
    angle: float = 0.0
    key: cirq.MeasurementKey | None = None
    block: RoutineBlock | None = None
    source: cirq.CircuitOperation | None = None


@dataclass(frozen=True, eq=False)
class RoutineBlock:
    """A routine, with the data that is needed to call it or to unroll it.

    Attributes:
        routine: The operations and calls.
        details: The omitted details, by index in `routine.ops`.
        keys: The Cirq measurement key for each key index of `routine`.
        input_keys: The keys that are read before they are written.
        layer_count: The approximate duration in layers, or 0 for a block that is never called.
    """

    routine: Routine
    details: dict[int, OperationDetails]
    keys: tuple[cirq.MeasurementKey, ...]
    input_keys: frozenset[cirq.MeasurementKey]
    layer_count: int


class BlockWriter:
    """Collects the operations of a block on `qubit_count` qubits, and allocates their ancillas."""

    def __init__(self, qubit_count: int) -> None:
        self.ops: list[Op | RoutineCall] = []
        self.rounding_error = 0.0
        self.recent_measurements: list[tuple[cirq.MeasurementKey, int]] = []
        """The key and the bit count of each measurement since the last call that has keys."""
        self._details: dict[int, OperationDetails] = {}
        self._key_indices: dict[cirq.MeasurementKey, int] = {}
        self._input_keys: set[cirq.MeasurementKey] = set()
        self._fan_out_ops: dict[tuple[str, int], dict[int, Op]] = {}
        self._busy_until = [0] * qubit_count
        self._timed_op_count = 0
        self._free_ancillas: list[int] = []
        self._free_layers: list[int] = []
        """The layer from which each of `_free_ancillas` is free, in increasing order."""

    def write_gates(
        self,
        decomposition: GateDecomposition,
        qubits: Sequence[int],
        conditions: CirqConditions = (),
        key: cirq.MeasurementKey | None = None,
    ) -> None:
        """Append `decomposition` on `qubits`, allocating ancillas for any further wires.

        Its gates apply under `conditions`, and its measurements are recorded under `key`.
        """
        if decomposition.wire_count > len(qubits):
            with self.allocate_ancillas(decomposition.wire_count - len(qubits), qubits) as ancillas:
                self.write_gates(decomposition, [*qubits, *ancillas], conditions, key)
            return
        self.rounding_error += decomposition.rounding_error
        key_conditions = self._convert_conditions(conditions)
        ops = self.ops
        bit = None if key is None else self._key_indices.setdefault(key, len(self._key_indices))
        if key is not None:
            bit_count = sum(wire_gate.gate in ("M", "MX") for wire_gate in decomposition.word)
            self.recent_measurements.append((key, bit_count))
        for name, wires, angle in decomposition.word:
            gate = cast(Gate, name)
            gate_qubits = tuple([qubits[wire] for wire in wires])
            if gate in ("M", "MX"):
                self._details[len(ops)] = OperationDetails(key=key)
                key = None  # later bits belong to the same record
                ops.append(Op(gate, gate_qubits, bit))
            elif gate == "RZ" or (conditions and gate not in UNCONDITIONAL_GATES):
                self._details[len(ops)] = OperationDetails(conditions, angle)
                ops.append(Op(gate, gate_qubits, None, key_conditions))
            else:
                ops.append(Op(gate, gate_qubits))

    def write_fan_out(
        self, gate: Gate, control: int, targets: Sequence[int], conditions: CirqConditions
    ) -> None:
        """Append `gate` from `control` to each of `targets`, under `conditions`.

        Table lookups repeat the same gates many times, so equal unconditional `Op`s are shared.
        """
        if conditions:
            first_index = len(self.ops)
            key_conditions = self._convert_conditions(conditions)
            self.ops += [Op(gate, (control, target), None, key_conditions) for target in targets]
            self._details.update(
                dict.fromkeys(range(first_index, len(self.ops)), OperationDetails(conditions))
            )
            return
        cached_ops = self._fan_out_ops.setdefault((gate, control), {})
        self.ops += [
            cached_ops.get(target) or cached_ops.setdefault(target, Op(gate, (control, target)))
            for target in targets
        ]

    def write_call(
        self,
        block: RoutineBlock,
        qubits: Sequence[int],
        conditions: CirqConditions = (),
        repeat_count: int = 1,
        source: cirq.CircuitOperation | None = None,
    ) -> None:
        """Append a call of `block` on `qubits`, allocating ancillas for its other qubits.

        `source` is the subcircuit that the call came from, if any, which may rename its keys.
        """
        key_conditions = self._convert_conditions(conditions)
        key_indices = []
        if block.keys:
            self.recent_measurements.clear()
        for callee_key in block.keys:
            key = cirq.with_measurement_key_mapping(
                callee_key, source.measurement_key_map if source else {}
            )
            if callee_key in block.input_keys:
                key_indices.append(self._get_key_indices(key)[-1])
                continue
            if source:  # all repetitions share one key index, named after the last repetition
                last_id = (source.repetition_ids or ())[-1:] if source.use_repetition_ids else ()
                key = key.with_key_path_prefix(*source.parent_path, *last_id)
            key_indices.append(self._key_indices.setdefault(key, len(self._key_indices)))
        with self.allocate_ancillas(block.routine.num_qubits - len(qubits), qubits) as ancillas:
            self._details[len(self.ops)] = OperationDetails(conditions, block=block, source=source)
            self.ops.append(
                RoutineCall(
                    block.routine,
                    (*qubits, *ancillas),
                    tuple(key_indices),
                    repeat_count,
                    key_conditions,
                )
            )

    def _convert_conditions(self, conditions: CirqConditions) -> tuple[Condition, ...]:
        """Return a `Condition` for each of `conditions`, with only the keys that it reads."""
        if not conditions:
            return ()
        index_sets = (
            {index for key in sorted(condition.keys) for index in self._get_key_indices(key)}
            for condition in conditions
        )
        return tuple(Condition(tuple(sorted(indices)), (1,)) for indices in index_sets)

    def _get_key_indices(self, key: cirq.MeasurementKey) -> list[int]:
        """Return the key indices that a read of `key` may refer to.

        An unknown `key` with a path matches all keys of its name. Without a match it is an input.
        """
        if key not in self._key_indices:
            if key.path:
                matches = [
                    index for other, index in self._key_indices.items() if other.name == key.name
                ]
                if matches:
                    return matches
            self._input_keys.add(key)
            self._key_indices[key] = len(self._key_indices)
        return [self._key_indices[key]]

    @contextmanager
    def allocate_ancillas(self, ancilla_count: int, qubits: Sequence[int]) -> Iterator[list[int]]:
        """Yield `ancilla_count` ancillas for a gate on `qubits`, and free them on exit.

        Only ancillas that are free before the gate can start are reused, so that none delays it.
        """
        if not ancilla_count:
            yield []
            return
        busy_until = self._update_busy_until()
        start_layer = max((busy_until[qubit] for qubit in qubits), default=0)
        stop = bisect_right(self._free_layers, start_layer)
        start = max(0, stop - ancilla_count)
        ancillas = self._free_ancillas[start:stop]
        del self._free_ancillas[start:stop], self._free_layers[start:stop]
        new_count = ancilla_count - len(ancillas)
        validate_qubit_count(len(busy_until) + new_count)
        ancillas += range(len(busy_until), len(busy_until) + new_count)
        busy_until += [0] * new_count
        yield ancillas
        used_qubits = (*qubits, *ancillas)
        end_layer = max(map(self._update_busy_until().__getitem__, used_qubits))
        for qubit in used_qubits:
            busy_until[qubit] = end_layer
        index = bisect_right(self._free_layers, end_layer)
        self._free_ancillas[index:index] = ancillas
        self._free_layers[index:index] = [end_layer] * ancilla_count

    def _update_busy_until(self) -> list[int]:
        """Time the newly added operations, and return the next free layer of each qubit."""
        busy_until = self._busy_until
        for index, op in enumerate(self.ops[self._timed_op_count :], self._timed_op_count):
            start = 0
            for qubit in op.qubits:
                if busy_until[qubit] > start:
                    start = busy_until[qubit]
            end = start + 1
            if isinstance(op, RoutineCall):
                callee = cast(RoutineBlock, self._details[index].block)
                end = start + op.repeat_count * callee.layer_count
            for qubit in op.qubits:
                busy_until[qubit] = end
        self._timed_op_count = len(self.ops)
        return busy_until

    def build_block(self, shared_routines: dict[object, Routine] | None) -> RoutineBlock:
        """Return the finished block.

        For a block that will be called, `shared_routines` makes equal routines one object.
        """
        content = (
            len(self._busy_until),
            len(self._key_indices),
            tuple(self.ops),
            self.rounding_error,
        )
        routine = Routine(*content)
        layer_count = 0
        if shared_routines is not None:
            routine = shared_routines.setdefault(content, routine)
            layer_count = max(self._update_busy_until(), default=0)
        return RoutineBlock(
            routine,
            self._details,
            tuple(self._key_indices),
            frozenset(self._input_keys),
            layer_count,
        )
