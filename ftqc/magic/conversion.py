"""Programs that consume a CCZ state: a teleported CCZ gate, or two T states with a catalyst."""

from dataclasses import dataclass, replace
from itertools import compress, product

from ftqc.compiler.scheduling.decompositions import build_conditional_op
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.ideal.outputs import iter_final_states
from ftqc.ideal.states import LogicalState
from ftqc.magic.protocols import DistillationProtocol
from ftqc.programs.program import Op, Program


@dataclass(frozen=True)
class StateConversion:
    """A program that converts magic states into others, and accepts every attempt.

    Attributes:
        program: The logical program, whose inputs are `MAGIC` operations.
        output_count: The number of output qubits, which are the first qubits of `program`.
        makes_ccz: Whether the output is one CCZ state, rather than T states.
        checks: Empty, since no attempt is rejected.
        threshold: The maximum input error.
    """

    program: Program
    output_count: int
    makes_ccz: bool
    checks: tuple[tuple[int, ...], ...] = ()
    threshold: float = 0.5

    def compute_error_and_acceptance(self, input_error: float) -> tuple[float, float]:
        """Return the probability that any output is faulty, and the acceptance, which is 1.

        Each input qubit has a Z error with probability `input_error`.
        """
        ops = self.program.ops
        input_qubits = [qubit for op in ops if op.gate == "MAGIC" for qubit in op.qubits]
        output_error = 0.0
        for is_faulty in product((False, True), repeat=len(input_qubits)):
            faulty_qubits = set(compress(input_qubits, is_faulty))
            noisy_ops = []
            for op in ops:
                targets = faulty_qubits.intersection(op.qubits) if op.gate == "MAGIC" else ()
                noisy_ops += [op, *(Op("Z", (qubit,)) for qubit in targets)]
            branches = iter_final_states(replace(self.program, ops=tuple(noisy_ops)))
            fidelity = sum(weight * self._compute_fidelity(state) for _, weight, state in branches)
            correct_count = is_faulty.count(False)
            probability = input_error ** len(faulty_qubits) * (1 - input_error) ** correct_count
            output_error += probability * round(1 - fidelity, 9)
        return output_error, 1.0

    def _compute_fidelity(self, state: LogicalState) -> float:
        """Return the fidelity of the outputs in `state` with the ideal ones. Modifies `state`."""
        fidelity = 1.0
        for op in _build_inverse_gates(self.output_count, self.makes_ccz):
            state.apply_gate(op.gate, op.qubits)
        for qubit in range(self.output_count):
            state.apply_gate("H", (qubit,))
            fidelity *= 1 - state.compute_one_probability(qubit)
            if not fidelity:
                break
            state.collapse_to_zero(qubit, False)
        return fidelity


def _build_inverse_gates(output_count: int, makes_ccz: bool) -> list[Op]:
    """Return the gates that map correct outputs, on the first `output_count` qubits, to |+>."""
    qubits = tuple(range(output_count))
    return [Op("CCZ", qubits)] if makes_ccz else [Op("T_DAG", (qubit,)) for qubit in qubits]


def append_output_check(protocol: DistillationProtocol | StateConversion) -> Program:
    """Return the program of `protocol`, followed by a noiseless check of its outputs.

    The check adds one bit per output qubit, and all of them read 0 if the outputs were correct.
    """
    program, outputs = protocol.program, range(protocol.output_count)
    inverse_gates = _build_inverse_gates(protocol.output_count, protocol.makes_ccz)
    measurements = [Op("MX", (qubit,), bit=len(program.bits) + qubit) for qubit in outputs]
    bit_names = (*program.bits, *(f"output{qubit}" for qubit in outputs))
    ops = (*program.ops, Op("IDEAL", ()), *inverse_gates, *measurements)
    return replace(program, ops=ops, bits=bit_names)


def _build_catalysis_program() -> Program:
    """Return the program that makes T states on qubits 0 to 2 from a CCZ state and a catalyst.

    The construction is from Gidney and Fowler (2019).

    For bits a, b and c, a + b + c is their parity plus twice their majority. The catalyst has the
    parity's phase already, and the CCZ state supplies the majority on qubit 3, for an S gate.
    """
    ops = (
        *(Op("MAGIC", (0, 1, 3)), Op("MAGIC", (2,)), Op("H", (3,))),
        *(Op("CX", (0, 2)), Op("CX", (1, 2))),
        *(Op("CX", (2, 3)), Op("S", (3,)), Op("CX", (2, 3)), Op("MX", (3,), 0)),
        build_conditional_op("CZ", (0, 1), 0),
        *(Op("CX", (2, 0)), Op("CX", (2, 1))),
    )
    return Program(4, ops, ("uncomputed",))


_CCZ_ON_PLUS_STATES = Program(
    3, (*(Op("RX", (qubit,)) for qubit in range(3)), Op("CCZ", (0, 1, 2))), ()
)

CONVERSIONS = {
    "ccz-to-2t": StateConversion(_build_catalysis_program(), output_count=3, makes_ccz=False),
    "ccz-teleport": StateConversion(
        schedule_program(_CCZ_ON_PLUS_STATES, ScheduleOptions("ccz")).program,
        output_count=3,
        makes_ccz=True,
    ),
}
