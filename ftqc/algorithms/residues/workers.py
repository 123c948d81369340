"""The workers' registers, and the gates of their steps."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import chain

import cirq

from ftqc.algorithms.adders import iter_addition, register
from ftqc.algorithms.gates import CircuitOperation, Register, build_sequential_circuit
from ftqc.algorithms.lookups import build_named_lookup, build_named_unlookup
from ftqc.algorithms.residues.plan import ResiduePlan
from ftqc.algorithms.residues.primes import ResiduePrime
from ftqc.algorithms.residues.steps import LookupStep, build_contribution_steps
from ftqc.lowering.qubit_order import sort_qubits

_MEASUREMENT_KEY = "unlookup"


class _WorkerRegisters:
    """One worker's qubits. They share a name prefix, so that a placement keeps them together.

    Attributes:
        accumulator: The sum of the contributions of the worker's primes so far.
        logs: For each prime of its batch, the sum of the factors' logarithms.
    """

    def __init__(self, name: str, plan: ResiduePlan) -> None:
        self._name = name
        self.accumulator: Register = register(f"{name}_total", plan.accumulator_bits)
        self.logs = [register(f"{name}_log{index}_", plan.log_bits) for index in range(plan.batch)]

    def get_work_qubits(self, start: int, count: int) -> list[cirq.Qid]:
        """Return `count` work qubits from index `start`. All steps use the same sequence."""
        return [cirq.NamedQubit(f"{self._name}_spare{start + index}") for index in range(count)]

    def call_circuit(
        self, circuit: cirq.FrozenCircuit, work_start: int, **registers: Register
    ) -> cirq.Operation:
        """Return a call of `circuit` on `registers`, and on work qubits from `work_start`."""
        qubit_map: dict[cirq.Qid, cirq.Qid] = {}
        for name, qubits in registers.items():
            qubit_map.update(zip(register(name, len(qubits)), qubits, strict=True))
        work_qubits = [
            qubit for qubit in sort_qubits(circuit.all_qubits()) if qubit not in qubit_map
        ]
        qubit_map.update(
            zip(work_qubits, self.get_work_qubits(work_start, len(work_qubits)), strict=True)
        )
        # With one key for all, each worker would wait for the others' measurements.
        keys = {_MEASUREMENT_KEY: f"{self._name}_{_MEASUREMENT_KEY}"}
        return CircuitOperation(circuit, qubit_map=qubit_map, measurement_key_map=keys)


class WorkerCircuitBuilder:
    """Builds the workers' parallel circuits. Each distinct step is built once, and called."""

    def __init__(self, plan: ResiduePlan, exponent: Register, accumulator: Register) -> None:
        self._plan = plan
        self._exponent = exponent
        self._workers = [_WorkerRegisters(f"worker{index}", plan) for index in range(plan.workers)]
        self._workers[0].accumulator = accumulator
        self._circuits: dict[Hashable, cirq.FrozenCircuit] = {}

    def iter_accumulator_split(self) -> Iterator[cirq.Operation]:
        """Prepare each other accumulator in |+>, and subtract it from the first to keep the sum.

        An addition leaves that state unchanged, so it is never entangled with a partial sum.
        """
        first, *others = self._workers
        for other in others:
            yield from cirq.H.on_each(other.accumulator)
            yield from _convert_to_subtraction(
                self._call_adder(first, 0, other.accumulator, first.accumulator), first.accumulator
            )

    def iter_accumulator_merge(self) -> Iterator[cirq.Operation]:
        """Add the other accumulators into the first, and return them from |+> to |0>."""
        first, *others = self._workers
        for other in others:
            yield self._call_adder(first, 0, other.accumulator, first.accumulator)
            yield from cirq.H.on_each(other.accumulator)

    def build_log_addition(self, window: int, tables: Sequence[Sequence[int]]) -> CircuitOperation:
        """Return one lookup on exponent window `window` that adds `tables` to all log sums."""
        plan = self._plan
        entry_bits = plan.prime_bits + 1 if window else plan.log_bits
        entries: list[cirq.Qid] = []
        adders = []
        for worker in self._workers:
            for index, log in enumerate(worker.logs):
                start = index * (entry_bits + len(log) - 1)  # an entry, then its carries
                entry = worker.get_work_qubits(start, entry_bits)
                entries += entry
                adders.append(self._call_adder(worker, start + entry_bits, entry, log))
        address = self._exponent[window * plan.exponent_window :][: plan.exponent_window]
        rows = list(zip(*tables, strict=True))[: 2 ** len(address)]
        table = [
            sum(entry << (index * entry_bits) for index, entry in enumerate(row)) for row in rows
        ]
        load = CircuitOperation(_build_table_load(address, entries, table))
        unload = CircuitOperation(build_named_unlookup(address, entries, table, _MEASUREMENT_KEY))
        return CircuitOperation(build_sequential_circuit([load, *adders, unload]))

    def build_contribution_circuit(
        self, primes: Sequence[ResiduePrime], stand_in: bool = False
    ) -> cirq.FrozenCircuit:
        """Return the circuit in which each worker adds the contribution of its entry of `primes`.

        It reads each worker's first log register. With `stand_in`, a worker reuses its first table
        of each shape. The workers' tables still differ, because a layer waits for the longest move
        of any of them.
        """
        ops: list[cirq.Operation] = []
        for worker, prime in zip(self._workers, primes, strict=True):
            products: list[Register] = []
            work_qubit_count = 0
            for bits in self._plan.product_bits:
                products.append(worker.get_work_qubits(work_qubit_count, bits))
                work_qubit_count += bits
            # These are in |0> at both ends. The resets say so, which frees their patches.
            resets = cirq.reset_each(*chain(*products))
            ops += resets
            for step in build_contribution_steps(
                self._plan, prime, worker.logs[0], products, worker.accumulator
            ):
                circuit = self._get_step_circuit(step, worker if stand_in else step.table)
                call = worker.call_circuit(
                    circuit, work_qubit_count, address=step.address, target=step.target
                )
                ops += (
                    _convert_to_subtraction(call, step.target)
                    if step.action == "subtract"
                    else [call]
                )
            ops += resets
        return build_sequential_circuit(ops)

    def call_on_log_register(self, circuit: cirq.FrozenCircuit, batch_index: int) -> cirq.Operation:
        """Return a call of `circuit` on each worker's log register `batch_index`, not its first."""
        qubit_map: dict[cirq.Qid, cirq.Qid] = {}
        for worker in self._workers:
            qubit_map.update(zip(worker.logs[0], worker.logs[batch_index], strict=True))
        return CircuitOperation(circuit, qubit_map=qubit_map)

    def _call_adder(
        self, worker: _WorkerRegisters, work_start: int, addend: Register, target: Register
    ) -> cirq.Operation:
        key = (len(addend), len(target))
        if key not in self._circuits:
            ops = iter_addition(
                register("addend", len(addend)), register("target", len(target)), True
            )
            self._circuits[key] = build_sequential_circuit(ops)
        return worker.call_circuit(self._circuits[key], work_start, addend=addend, target=target)

    def _get_step_circuit(self, step: LookupStep, variant: Hashable) -> cirq.FrozenCircuit:
        action = "add" if step.action == "subtract" else step.action
        key = (action, len(step.address), len(step.target), step.bits, variant)
        if key not in self._circuits:
            self._circuits[key] = _build_step_circuit(step)
        return self._circuits[key]


def _build_step_circuit(step: LookupStep) -> cirq.FrozenCircuit:
    """Return `step` on registers named `address` and `target`. A subtraction is built as an add."""
    address = register("address", len(step.address))
    target = register("target", len(step.target))
    if step.action == "load":
        return _build_table_load(address, target, step.table)
    if step.action == "unload":
        return build_named_unlookup(address, target, step.table, _MEASUREMENT_KEY)
    entry = register("entry", step.bits)
    load = _build_table_load(address, entry, step.table)
    unload = build_named_unlookup(address, entry, step.table, _MEASUREMENT_KEY)
    return build_sequential_circuit([*load, *iter_addition(entry, target, ands=True), *unload])


def _build_table_load(
    address: Register, target: Register, table: Sequence[int]
) -> cirq.FrozenCircuit:
    """Return a lookup into a `target` in |0>. Its resets free the patches until the lookup."""
    return build_sequential_circuit(
        [*cirq.reset_each(*target), *build_named_lookup(address, target, table)]
    )


def _convert_to_subtraction(addition: cirq.Operation, target: Register) -> list[cirq.Operation]:
    """Return `addition` between two complements of `target`, which subtracts."""
    flips = cirq.X.on_each(target)
    return [*flips, addition, *flips]
