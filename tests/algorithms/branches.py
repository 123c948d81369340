"""An exact simulator for reversible arithmetic on a superposition, with its signs.

Each qubit is one long integer, whose k-th bit is its value in the k-th branch. Every branch has the
same weight. An H either splits every branch, or comes just before a measurement.
"""

import random

import cirq
import numpy as np

from ftqc.lowering.operations import AND_TAG, UNCOMPUTE_TAG


class BranchSimulator:
    def __init__(self, seed=0, corrects_signs=True):
        self.branch_count = 1
        self.all_branches = 1
        self.negative_branches = 0
        self.ones = {}
        self.pending_hadamards = set()
        """Qubits whose last gate is an H that has not been applied yet."""
        self._measured = set()
        self._outcomes = {}
        self._rng = random.Random(seed)
        self._corrects_signs = corrects_signs

    def set_register(self, qubits, value):
        self.ones |= {qubit: self.all_branches * (value >> k & 1) for k, qubit in enumerate(qubits)}

    def prepare_plus_state(self, qubits):
        """Take each of `qubits` from |0> to |+>, which doubles the branches."""
        for qubit in qubits:
            assert not self.ones.get(qubit)
            self.ones = {
                other_qubit: ones | ones << self.branch_count
                for other_qubit, ones in self.ones.items()
            }
            self.negative_branches |= self.negative_branches << self.branch_count
            self.ones[qubit] = self.all_branches << self.branch_count
            self.all_branches |= self.all_branches << self.branch_count
            self.branch_count *= 2

    def read_register(self, qubits):
        """Return the value of the register `qubits` in each branch."""
        return sum(
            self._unpack_bits(self.ones.get(qubit, 0)) << k for k, qubit in enumerate(qubits)
        )

    def get_signs(self):
        return 1 - 2 * self._unpack_bits(self.negative_branches)

    def find_nonzero_qubits(self):
        return {qubit for qubit, ones in self.ones.items() if ones}

    def _unpack_bits(self, ones):
        packed = np.frombuffer(ones.to_bytes(self.branch_count // 8 + 1, "little"), np.uint8)
        return np.unpackbits(packed, bitorder="little")[: self.branch_count].astype(np.int64)

    def run_circuit(self, circuit, qubit_map=None, keys=None):
        qubit_map = qubit_map or {qubit: qubit for qubit in circuit.all_qubits()}
        keys = keys or {}
        for op in circuit.all_operations():
            if isinstance(op, cirq.CircuitOperation):
                inner_map = {q: qubit_map[op.qubit_map.get(q, q)] for q in op.circuit.all_qubits()}
                for _ in range(op.repetitions):
                    self.run_circuit(op.circuit, inner_map, keys | dict(op.measurement_key_map))
            else:
                self._apply_operation(op, [qubit_map[qubit] for qubit in op.qubits], keys)

    def _apply_operation(self, op, qubits, keys):
        gate = op.gate
        if isinstance(gate, cirq.MeasurementGate):
            self._measure_x(qubits, keys.get(gate.key, gate.key), gate.mkey)
            return
        if not self.pending_hadamards.isdisjoint(qubits):
            self.prepare_plus_state(qubit for qubit in qubits if qubit in self.pending_hadamards)
            self.pending_hadamards.difference_update(qubits)
        ones = [self.ones.get(qubit, 0) for qubit in qubits]
        if gate is None:
            (condition,) = op.classical_controls
            assert op.without_classical_controls().gate in (cirq.Z, cirq.CZ)
            if condition.resolve(self._outcomes[keys.get(condition.key.name, condition.key.name)]):
                self.negative_branches ^= ones[0] & ones[-1] if self._corrects_signs else 0
        elif gate is cirq.CX:
            self.ones[qubits[1]] = ones[1] ^ ones[0]
        elif gate is cirq.X:
            self.ones[qubits[0]] = ones[0] ^ self.all_branches
        elif gate is cirq.CCX:
            self.ones[qubits[2]] = ones[2] ^ ones[0] & ones[1]
            assert not (AND_TAG in op.tags and ones[2])
            assert not (UNCOMPUTE_TAG in op.tags and self.ones[qubits[2]])
        elif gate is cirq.H:
            self.pending_hadamards.add(qubits[0])
        elif isinstance(gate, cirq.ResetChannel):  # it must hide nothing
            assert not ones[0] or qubits[0] in self._measured
            self._measured.discard(qubits[0])
            self.ones[qubits[0]] = 0
        else:
            assert set(gate.sub_gate) == {cirq.X} if len(qubits) > 1 else True
            self.ones |= {
                qubit: mask ^ ones[0] for qubit, mask in zip(qubits[1:], ones[1:], strict=True)
            }

    def _measure_x(self, qubits, name, key):
        """Measure `qubits` in X, with uniform outcomes. Merged branches show in their values."""
        outcomes = [self._rng.getrandbits(1) for _ in qubits]
        for qubit, outcome in zip(qubits, outcomes, strict=True):
            self.pending_hadamards.remove(qubit)
            self.negative_branches ^= self.ones.get(qubit, 0) * outcome
            self.ones[qubit] = self.all_branches * outcome
        self._measured.update(qubits)
        self._outcomes[name] = cirq.ClassicalDataDictionaryStore()
        self._outcomes[name].record_measurement(key, outcomes, qubits)
