"""Simulate a logical program in which some measurement outcomes are misread.

Shots with the same history share one state, which is copied when their histories diverge.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import numpy.typing as npt
import stim

from ftqc.ideal.states import (
    COLLAPSING_GATES,
    LogicalState,
    apply_unitary,
    create_initial_state,
    finish_collapse,
    is_clifford,
)
from ftqc.programs.program import Condition, Op, Program
from ftqc.utils.arrays import BoolArray, IntArray


def sample_ideal_outputs(program: Program, shots: int, rng: np.random.Generator) -> BoolArray:
    """Sample the fault-free `program`, and return a `shots` × bits array."""
    create_initial_state(program)  # raises InputError if the program has too many qubits
    teleport_count = sum(op.gate in ("T", "T_DAG") for op in program.ops)
    misread = np.zeros((shots, len(program.bits) + teleport_count), dtype=np.bool_)
    return run_logical_program(program, misread, (0,) * teleport_count, int(rng.integers(2**63)))


def evaluate_conditions(
    conditions: tuple[Condition, ...], bits: BoolArray, shots: IntArray
) -> BoolArray:
    """Return whether all `conditions` hold, for each row of `bits` that `shots` indexes."""
    satisfied = np.ones(len(shots), dtype=np.bool_)
    for condition in conditions:
        operands = bits[shots[:, np.newaxis], list(condition.bits)]
        if (operands == operands[0]).all():
            satisfied &= condition.is_satisfied(bits[shots[0]])
        else:
            # Evaluate the condition once per distinct row of operands.
            _, first_rows, inverse = np.unique(
                operands, axis=0, return_index=True, return_inverse=True
            )
            results = np.array([condition.is_satisfied(row) for row in bits[shots[first_rows]]])
            satisfied &= results[inverse.ravel()]
    return satisfied


def run_logical_program(
    program: Program,
    misread: BoolArray,
    teleport_outcomes: tuple[int, ...],
    seed: int,
    selected_shots: IntArray | None = None,
    random_bits: Sequence[int] = (),
) -> BoolArray:
    """Run `program`, and return the bits that each shot reports, as a shots × bits array.

    Args:
        program: The program to run, usually a `Schedule.program`.
        misread: A shots × outcomes array that marks the wrongly decoded outcomes. The outcomes are
            the program's bits, then one per T gate.
        teleport_outcomes: The decoded outcome of each T gate's teleportation.
        seed: Seeds each shot's random number at each measurement, independently of
            `selected_shots`.
        selected_shots: The indices of the shots to run, or None for all. The others report zeros.
        random_bits: The values of the program's last bits, which are random. A fair bit is given as
            decoded, and a bit in `program.rotation_bits` by its true value. The measured qubits end
            in |0>.
    """
    if is_clifford(program) and not random_bits and not any(op.conditions for op in program.ops):
        return _sample_clifford(program, len(misread), seed) ^ misread
    run = _LogicalRun(program, misread, teleport_outcomes, seed, random_bits)
    initial_shots = np.arange(len(misread)) if selected_shots is None else selected_shots
    pending = [(0, create_initial_state(program, has_helpers=True), initial_shots)]
    while pending:
        index, state, shots = pending.pop()
        if index < len(program.ops):
            pending += [(index + 1, *group) for group in run.apply_operation(index, state, shots)]
    return run.bits


def _sample_clifford(program: Program, shots: int, seed: int) -> BoolArray:
    """Sample a Clifford `program` without conditions in Stim, and return shots × bits."""
    lines = (f"{op.gate} {' '.join(map(str, op.qubits))}" for op in program.ops if op.qubits)
    bit_order = np.argsort([op.bit for op in program.ops if op.bit is not None])
    sampler = stim.Circuit("\n".join(lines)).compile_sampler(seed=seed)
    bits: BoolArray = sampler.sample(shots)[:, bit_order]
    return bits


def _split_shots(
    state: LogicalState, shots: IntArray, flags: BoolArray
) -> list[tuple[bool, LogicalState, IntArray]]:
    """Partition `shots` by `flags`, and return (flag, state, shots) for each non-empty group.

    The larger group keeps `state`, and the smaller group gets a copy.
    """
    if flags.all() or not flags.any():
        return [(bool(flags[0]), state, shots)]
    groups = [(False, shots[~flags]), (True, shots[flags])]
    groups.sort(key=lambda flag_and_shots: -len(flag_and_shots[1]))
    (larger_flag, larger_shots), (smaller_flag, smaller_shots) = groups
    return [(larger_flag, state, larger_shots), (smaller_flag, state.copy(), smaller_shots)]


class _LogicalRun:
    """The inputs of one call of `run_logical_program`, and the `bits` reported so far."""

    def __init__(
        self,
        program: Program,
        misread: BoolArray,
        teleport_outcomes: tuple[int, ...],
        seed: int,
        random_bits: Sequence[int],
    ) -> None:
        self._ops, self._misread, self._teleport_outcomes = program.ops, misread, teleport_outcomes
        self.bits = np.zeros((len(misread), len(program.bits)), dtype=np.bool_)
        self._random_bits = dict(enumerate(random_bits, len(program.bits) - len(random_bits)))
        self._nominal_probabilities = {
            bit: probabilities for bit, probabilities in program.rotation_bits if random_bits
        }
        for bit in self._nominal_probabilities:
            self.bits[:, bit] = self._random_bits[bit]
        t_indices = [index for index, op in enumerate(program.ops) if op.gate in ("T", "T_DAG")]
        self._teleport_index_by_op = {op_index: index for index, op_index in enumerate(t_indices)}
        rng = np.random.default_rng(seed)
        self._uniforms = {
            index: rng.random(len(misread))
            for index, op in enumerate(program.ops)
            if op.gate in COLLAPSING_GATES
        }

    def apply_operation(
        self, index: int, state: LogicalState, shots: IntArray
    ) -> Iterator[tuple[LogicalState, IntArray]]:
        """Apply operation `index` to `state`, and yield each resulting state with its shots."""
        op = self._ops[index]
        if op.gate in ("I", "IDEAL"):
            yield state, shots
        elif op.gate == "MXZ":
            flags = evaluate_conditions(op.conditions, self.bits, shots)
            for is_x_basis, group_state, group_shots in _split_shots(state, shots, flags):
                measurement = op._replace(gate="MX" if is_x_basis else "M")
                uniforms = self._uniforms[index][group_shots]
                yield from self._collapse_qubit(measurement, group_state, group_shots, uniforms)
        elif index in self._uniforms:
            yield from self._collapse_qubit(op, state, shots, self._uniforms[index][shots])
        elif not op.conditions:
            yield from self._apply_gate(index, state, shots)
        else:
            flags = evaluate_conditions(op.conditions, self.bits, shots)
            for is_satisfied, group_state, group_shots in _split_shots(state, shots, flags):
                if is_satisfied:
                    yield from self._apply_gate(index, group_state, group_shots)
                else:
                    yield group_state, group_shots

    def _apply_gate(
        self, index: int, state: LogicalState, shots: IntArray
    ) -> Iterator[tuple[LogicalState, IntArray]]:
        """Apply unitary operation `index`. A T gate splits off the shots that misread it."""
        op = self._ops[index]
        apply_unitary(state, op)
        if index not in self._teleport_index_by_op:
            yield state, shots
            return
        # An outcome of 1 misread as 0 adds an S†, and an outcome of 0 misread as 1 adds an S.
        teleport_index = self._teleport_index_by_op[index]
        flags = self._misread[shots, self.bits.shape[1] + teleport_index]
        for is_misread, group_state, group_shots in _split_shots(state, shots, flags):
            if is_misread:
                group_state.apply_gate(
                    "S" if self._teleport_outcomes[teleport_index] else "S_DAG", op.qubits
                )
            yield group_state, group_shots

    def _collapse_qubit(
        self, op: Op, state: LogicalState, shots: IntArray, uniforms: npt.NDArray[np.float64]
    ) -> Iterator[tuple[LogicalState, IntArray]]:
        """Apply the measurement or reset `op`, and yield the state and shots of each outcome.

        `uniforms` holds one random number in [0, 1) for each of `shots`.
        """
        if op.gate == "MX":
            state.apply_gate("H", op.qubits)
        one_probability = state.compute_one_probability(op.qubits[0])
        values = uniforms < one_probability
        # A random bit takes its prescribed value if it has its nominal probability. Only an earlier
        # failure, which made a chain or an AND faulty, changes that probability.
        if op.bit in self._nominal_probabilities:
            if any(
                abs(one_probability - nominal) < 1e-9
                for nominal in self._nominal_probabilities[op.bit]
            ):
                values = np.full(len(shots), bool(self._random_bits[op.bit]))
        elif op.bit in self._random_bits and abs(one_probability - 0.5) < 1e-6:
            values = self._misread[shots, op.bit] ^ bool(self._random_bits[op.bit])
        for value, group_state, group_shots in _split_shots(state, shots, values):
            if op.bit in self._random_bits:
                group_state.collapse_to_zero(op.qubits[0], value)
            else:
                finish_collapse(group_state, op, value)
            if op.bit is not None:
                self.bits[group_shots, op.bit] = self._misread[group_shots, op.bit] ^ value
            yield group_state, group_shots
