"""Distillation protocols as logical programs, and their exact errors with perfect Cliffords."""

from collections import Counter
from dataclasses import astuple, dataclass
from functools import cached_property, reduce
from itertools import combinations
from operator import and_, xor

import numpy as np
import numpy.typing as npt
import stim

from ftqc.compiler.gadgets.circuits import list_set_bits
from ftqc.programs.program import Condition, Op, Program


@dataclass(frozen=True)
class DistillationProtocol:
    """A protocol that applies T† to parities of qubits that start in |+>.

    An attempt is accepted if the check qubits, which follow the outputs, are still in |+>.

    Attributes:
        parities: One bit mask of qubits for each input state.
        output_count: The number of output qubits, which are the first qubits.
        makes_ccz: Whether the output is one CCZ state, rather than T states.
    """

    parities: tuple[int, ...]
    output_count: int
    makes_ccz: bool = False

    @property
    def qubit_count(self) -> int:
        return max(self.parities).bit_length()

    @property
    def checks(self) -> tuple[tuple[int, ...], ...]:
        """The sets of bits whose parities must all be even."""
        return tuple((bit,) for bit in range(len(self.program.bits)))

    @cached_property
    def program(self) -> Program:
        """The logical program. CNOTs put as many parities as possible on the qubits at once."""
        qubits = range(self.qubit_count)
        qubit_parities = [1 << qubit for qubit in qubits]
        pending = list(self.parities)
        ops: list[Op] = []
        while pending:
            fixed_qubits: list[int] = []
            while candidates := [
                parity
                for parity in pending
                if not set(_decompose_parity(qubit_parities, parity)) <= set(fixed_qubits)
            ]:
                parity = min(
                    candidates, key=lambda mask: len(_decompose_parity(qubit_parities, mask))
                )
                ops += _move_parity_to_qubit(qubit_parities, parity, fixed_qubits)
                pending.remove(parity)
            ops += [Op("T_DAG", (qubit,)) for qubit in fixed_qubits]
        fixed_qubits = []
        for qubit in qubits:
            ops += _move_parity_to_qubit(qubit_parities, 1 << qubit, fixed_qubits)
        # The qubits end permuted. They all start in |+>, so relabelling them inverts that.
        ops = [op._replace(qubits=tuple(map(fixed_qubits.index, op.qubits))) for op in ops]
        check_qubits = qubits[self.output_count :]
        measurements = [Op("MX", (qubit,), bit=bit) for bit, qubit in enumerate(check_qubits)]
        resets = [Op("RX", (qubit,)) for qubit in qubits]
        bit_names = tuple(f"check{bit}" for bit in range(len(check_qubits)))
        all_ops = (*resets, *ops, *self._build_corrections(), *measurements)
        return Program(self.qubit_count, all_ops, bit_names)

    def _build_corrections(self) -> list[Op]:
        """Return the gates that cancel the Clifford part of the phases from the T gates."""

        def count_parities_with(*qubits: int) -> int:
            return sum(all(parity >> qubit & 1 for qubit in qubits) for parity in self.parities)

        if self.makes_ccz:  # the phase −1 is on all states but 000
            return [Op("X", (qubit,)) for qubit in range(self.output_count)]
        check_qubits = range(self.output_count, self.qubit_count)
        ops = [Op("Z", (qubit,)) for qubit in check_qubits if count_parities_with(qubit) % 8]
        for a, b in combinations(range(self.qubit_count), 2):
            if count_parities_with(a, b) % 4:
                ops += [Op("H", (b,)), Op("CX", (a, b)), Op("H", (b,))]
        return ops

    def _compute_flip_masks(self) -> list[int]:
        """Return, for each input, the mask of the outputs and then the checks that its fault flips.

        A faulty input is a Z after its T gate. The fault is propagated to the end of the program,
        and commutes with the later T gates as long as it has no X or Y on their qubits.
        """
        faults: list[stim.PauliString] = []
        for op in self.program.ops:
            if op.gate == "T_DAG":
                if any(fault[op.qubits[0]] in (1, 2) for fault in faults):  # 1 is X, and 2 is Y
                    raise ValueError("a faulty input does not commute with a later T gate")
                identity = stim.PauliString(self.qubit_count)
                faults.append(identity * stim.PauliString(f"Z{op.qubits[0]}"))
            elif op.gate in ("H", "CX"):
                instruction = stim.CircuitInstruction(op.gate, op.qubits)
                faults = [fault.after(instruction) for fault in faults]
        return [sum(1 << qubit for qubit in fault.pauli_indices("Z")) for fault in faults]

    @cached_property
    def _undetected_set_counts(self) -> dict[tuple[int, int], int]:
        """The number of sets of faulty inputs that pass the checks, by (size, flipped outputs)."""
        counts = Counter({(0, 0): 1})
        for mask in self._compute_flip_masks():
            counts += Counter(
                {(size + 1, flips ^ mask): count for (size, flips), count in counts.items()}
            )
        return {
            (size, flips): count
            for (size, flips), count in counts.items()
            if not flips >> self.output_count
        }

    @cached_property
    def _set_counts_by_size(self) -> list[tuple[int, int, int, int]]:
        """Rows of (size, undetected sets, those that flip any output, those that flip output 0)."""
        rows = {size: [0, 0, 0] for size, _ in self._undetected_set_counts}
        for (size, flips), count in self._undetected_set_counts.items():
            for column, is_counted in enumerate((True, flips, flips & 1)):
                rows[size][column] += count * bool(is_counted)
        return [(size, a, b, c) for size, (a, b, c) in rows.items()]

    def compute_probabilities[Rate: (float, npt.NDArray[np.float64])](
        self, input_error: Rate
    ) -> list[Rate]:
        """Return three probabilities for an attempt whose inputs fail at the rate `input_error`.

        They are that it is accepted, that it is accepted with any output faulty, and that it is
        accepted with output 0 faulty.
        """
        accepted = any_faulty = first_faulty = 0 * input_error
        for size, accepted_count, any_count, first_count in self._set_counts_by_size:
            probability = input_error**size * (1 - input_error) ** (len(self.parities) - size)
            accepted = accepted + probability * accepted_count
            any_faulty = any_faulty + probability * any_count
            first_faulty = first_faulty + probability * first_count
        return [accepted, any_faulty, first_faulty]

    def compute_error_per_output(self, input_error: float) -> float:
        """Return the probability that output 0 of an accepted attempt is faulty."""
        accepted, _, first_faulty = self.compute_probabilities(input_error)
        return first_faulty / accepted

    @cached_property
    def threshold(self) -> float:
        """The input error above which an output qubit is faulty more often than an input.

        >>> round(PROTOCOLS["15-to-1"].threshold, 4)
        0.1415
        """
        low, high = 0.0, 0.3
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if self.compute_error_per_output(middle) < middle else (low, middle)
            )
        return low

    def compute_error_and_acceptance(self, input_error: float) -> tuple[float, float]:
        """Return the probability of a faulty output in an accepted attempt, and the acceptance.

        >>> "%.4e %.5f" % PROTOCOLS["15-to-1"].compute_error_and_acceptance(0.01)
        '3.6088e-05 0.86009'
        """
        accepted, any_faulty, _ = self.compute_probabilities(input_error)
        return any_faulty / accepted, accepted


class WideProtocol(DistillationProtocol):
    """A protocol with one patch for each parity, so that all its T gates are in one layer.

    The parities must be corners of a cube: one fixed qubit, plus any set of the others. Its edges
    are then the CNOTs, a layer for each direction. The patches are read in X, and the checks and
    the outputs' Z corrections are parities of those bits.
    """

    def _find_parities_with_qubit(self, qubit: int) -> tuple[int, ...]:
        """Return the indices of the parities that include `qubit`."""
        return tuple(index for index, parity in enumerate(self.parities) if parity >> qubit & 1)

    @property
    def checks(self) -> tuple[tuple[int, ...], ...]:
        return tuple(
            map(self._find_parities_with_qubit, range(self.output_count, self.qubit_count))
        )

    @cached_property
    def program(self) -> Program:
        outputs = range(self.output_count)
        patches = range(self.output_count, self.output_count + len(self.parities))
        origin = reduce(and_, self.parities)
        patch_by_corner = dict(zip(self.parities, patches, strict=True))
        directions = [1 << qubit for qubit in range(self.qubit_count) if 1 << qubit != origin]
        # If the origin takes no T gate, it is the output, on patch 0.
        plus_patches = [patch_by_corner.setdefault(origin, 0)]
        cnots = []
        for direction in directions:
            qubit, neighbour = direction.bit_length() - 1, patch_by_corner[origin | direction]
            if qubit in outputs:
                cnots.append((qubit, neighbour))
            plus_patches.append(qubit if qubit in outputs else neighbour)
        filled_corners = {origin, *(origin | direction for direction in directions)}
        for direction in directions:
            sources = sorted(corner for corner in filled_corners if not corner & direction)
            cnots += [
                (patch_by_corner[corner], patch_by_corner[corner | direction]) for corner in sources
            ]
            filled_corners.update(corner | direction for corner in sources)
        z_conditions = (
            Condition(self._find_parities_with_qubit(qubit), (1,), is_parity=True)
            for qubit in outputs
        )
        readout = []
        for bit, patch in enumerate(patches):  # the reset is free, and keeps state vectors small
            readout += [Op("T_DAG", (patch,)), Op("MX", (patch,), bit=bit), Op("R", (patch,))]
        ops = (
            *(Op("RX", (patch,)) for patch in plus_patches),
            *(Op("CX", pair) for pair in cnots),
            *readout,
            *(Op("Z", (qubit,), None, (test,)) for qubit, test in enumerate(z_conditions)),
            *self._build_corrections(),
        )
        return Program(patches.stop, ops, tuple(f"x{bit}" for bit in range(len(patches))))

    def _compute_flip_masks(self) -> list[int]:
        """Return the flip mask of each input, whose fault flips the measured bit of its patch."""
        corrections = [op.conditions[0].bits for op in self.program.ops if op.conditions]
        bit_sets = (*corrections, *self.checks)
        return [
            sum((bit in bit_set) << index for index, bit_set in enumerate(bit_sets))
            for bit in range(len(self.program.bits))
        ]


def _decompose_parity(qubit_parities: list[int], parity: int) -> list[int]:
    """Return the qubits whose entries in `qubit_parities` XOR to `parity`."""
    subsets = map(list_set_bits, range(1, 2 ** len(qubit_parities)))
    return next(
        subset
        for subset in subsets
        if reduce(xor, (qubit_parities[qubit] for qubit in subset)) == parity
    )


def _move_parity_to_qubit(
    qubit_parities: list[int], parity: int, fixed_qubits: list[int]
) -> list[Op]:
    """Return the CNOTs that put `parity` on a qubit that is not in `fixed_qubits`.

    This updates `qubit_parities`, and appends that qubit to `fixed_qubits`.
    """
    qubits = _decompose_parity(qubit_parities, parity)
    target = next(qubit for qubit in qubits if qubit not in fixed_qubits)
    qubit_parities[target] = parity
    fixed_qubits.append(target)
    return [Op("CX", (qubit, target)) for qubit in qubits if qubit != target]


PROTOCOLS = {
    "15-to-1": DistillationProtocol(
        tuple(1 | checks << 1 for checks in range(1, 16)), output_count=1
    ),
    "20-to-4": DistillationProtocol(
        (
            *(outputs | checks << 4 for outputs in (0, 15) for checks in range(4, 8)),
            *(1 << output | checks << 4 for output in range(4) for checks in range(1, 4)),
        ),
        output_count=4,
    ),
    "8t-to-ccz": DistillationProtocol(tuple(range(8, 16)), output_count=3, makes_ccz=True),
}
PROTOCOLS |= {
    f"{name}-wide": WideProtocol(*astuple(PROTOCOLS[name])) for name in ("15-to-1", "8t-to-ccz")
}
