"""The chips that circuits are exported to: their qubits, couplers, timings and calibration."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import expm1
from statistics import median
from typing import Any, NamedTuple, cast

import cirq
import cirq_google
from cirq_google.engine import engine_validator, virtual_engine_factory

from ftqc.compiler.gadgets.patch import Site
from ftqc.utils.messages import InputError, describe_unknown_name

WILLOW = "willow_pink"
MAX_GRID_QUBITS = 10_000

type SitePair = tuple[Site, Site]


class QubitErrors(NamedTuple):
    """The calibration of one qubit.

    Attributes:
        gate: Pauli error of a one-qubit gate, from randomised benchmarking.
        readout: Probability of a wrong result, averaged over |0> and |1>.
        t1: Relaxation time, in ns.
        t_phi: Pure dephasing time, in ns, which cirq-google infers from the incoherent gate error.
    """

    gate: float
    readout: float
    t1: float
    t_phi: float


@dataclass(frozen=True, eq=False)
class Device:
    """A square lattice of qubits. A site is the (row, column) of a `cirq.GridQubit`.

    Attributes:
        name: `willow_pink` or `grid:RxC`, as the user wrote it.
        qubits: The calibration of each usable qubit.
        couplers: The Pauli error of a CZ on each usable coupler, in both directions.
        nanoseconds: The duration of each kind of moment: `1q`, `cz`, `measure` and `reset`.
        excluded: Qubits that the chip has, and that the user excluded.
    """

    name: str
    qubits: Mapping[Site, QubitErrors]
    couplers: Mapping[SitePair, float]
    nanoseconds: Mapping[str, float]
    excluded: frozenset[Site] = frozenset()

    @cached_property
    def neighbours(self) -> dict[Site, list[Site]]:
        neighbours: dict[Site, list[Site]] = {site: [] for site in self.qubits}
        for first, second in sorted(self.couplers):
            neighbours[first].append(second)
        return neighbours

    def compute_idle_errors(self, site: Site, nanoseconds: float) -> tuple[float, float, float]:
        """Return the X, Y and Z probabilities of idling: Pauli-twirled relaxation and dephasing."""
        qubit = self.qubits[site]
        flip_probability = -expm1(-nanoseconds / qubit.t1) / 4
        dephasing = -expm1(-nanoseconds * (0.5 / qubit.t1 + 1 / qubit.t_phi)) / 2
        return flip_probability, flip_probability, dephasing - flip_probability

    def compute_move_error(self, first: Site, second: Site) -> float:
        """Return the expected number of faults in moving a state from `first` to `second`."""
        gate_errors = self.qubits[first].gate + self.qubits[second].gate
        return 3 * self.couplers[first, second] + 2 * gate_errors

    def describe_size(self) -> str:
        """Return the device's name and qubit count, for an error message."""
        suffix = f" after excluding {len(self.excluded)}" if self.excluded else ""
        return f"{self.name} has {len(self.qubits):,}{suffix}"

    def validate_circuit(self, circuit: cirq.AbstractCircuit) -> None:
        """Check each distinct operation against the chip's gates and couplers, with cirq-google."""
        spec = virtual_engine_factory.create_device_spec_from_processor_id(WILLOW)
        if self.name != WILLOW:  # only the part in use, since a large device is slow to build
            grid_qubits = cast(frozenset[cirq.GridQubit], circuit.all_qubits())
            used_sites = {(qubit.row, qubit.col) for qubit in grid_qubits}
            del spec.valid_qubits[:], spec.valid_targets[1:], spec.valid_targets[0].targets[:]
            spec.valid_qubits.extend(
                f"{row}_{column}" for row, column in used_sites & self.qubits.keys()
            )
            for pair in (
                pair for pair in self.couplers if pair[0] < pair[1] and used_sites >= {*pair}
            ):
                spec.valid_targets[0].targets.add(ids=[f"{row}_{column}" for row, column in pair])
        grid_device = cirq_google.GridDevice.from_proto(spec)
        for operation in set(circuit.all_operations()):
            grid_device.validate_operation(operation)


def check_engine_limits(circuit: cirq.AbstractCircuit) -> None:
    """Check the depth and serialized size of `circuit` with Quantum Engine's validators."""
    try:
        engine_validator.validate_for_engine([circuit], [{}], 1)
        engine_validator.validate_program([circuit], [{}], 1, cirq_google.CIRCUIT_SERIALIZER)
    except RuntimeError as error:
        raise InputError(
            f"Quantum Engine would reject this circuit of {len(circuit):,} moments. It accepts at "
            f"most {engine_validator.MAX_MOMENTS:,} moments and "
            f"{engine_validator.MAX_MESSAGE_SIZE // 10**6} MB: {error}"
        ) from None


def load_device(name: str, exclude: Iterable[Site | cirq.GridQubit] = ()) -> Device:
    """Return the device `name`, without the qubits in `exclude`.

    `name` is `willow_pink`, or `grid:RxC`, whose every qubit and coupler is willow_pink's median.

    >>> load_device("grid:3x4", [(0, 0)]).describe_size()
    'grid:3x4 has 11 after excluding 1'
    """
    device = _load_willow() if name == WILLOW else _build_grid(name)
    sites = (
        (qubit.row, qubit.col) if isinstance(qubit, cirq.GridQubit) else qubit for qubit in exclude
    )
    excluded = frozenset((int(row), int(column)) for row, column in sites)
    for site in sorted(excluded.difference(device.qubits)):
        raise InputError(f"qubit {site} cannot be excluded: {name} has no such qubit")
    return replace(
        device,
        qubits={site: errors for site, errors in device.qubits.items() if site not in excluded},
        couplers={
            pair: error for pair, error in device.couplers.items() if excluded.isdisjoint(pair)
        },
        excluded=excluded,
    )


def parse_site(text: str) -> Site:
    """Parse a qubit's (row, column), as users and Google's tools write it.

    >>> {parse_site(text) for text in ("4,7", "q4_7", "q(4, 7)")}
    {(4, 7)}
    """
    match = re.fullmatch(r"\s*q?\(?\s*([0-9]{1,9})\s*[,_]\s*([0-9]{1,9})\s*\)?\s*", text)
    if not match:
        raise InputError(f"--exclude {text!r}: expected one qubit as ROW,COLUMN, such as 4,7")
    return int(match[1]), int(match[2])


@cache
def _load_willow() -> Device:
    """Build willow_pink from the calibration that ships inside cirq-google."""
    noise = cast(Any, virtual_engine_factory.load_device_noise_properties(WILLOW))
    pauli_errors = {
        (op.gate_type, *op.qubits): error for op, error in noise.gate_pauli_errors.items()
    }
    gate_types = {
        "1q": cirq.PhasedXZGate,
        "cz": cirq.CZPowGate,
        "measure": cirq.MeasurementGate,
        "reset": cirq.ResetChannel,
    }
    nanoseconds = {kind: noise.gate_times_ns[gate_type] for kind, gate_type in gate_types.items()}
    qubits = {
        (qubit.row, qubit.col): QubitErrors(
            pauli_errors[cirq.PhasedXZGate, qubit],
            sum(noise.readout_errors[qubit]) / 2,
            t1,
            noise.tphi_ns[qubit],
        )
        for qubit, t1 in sorted(noise.t1_ns.items())
    }
    uncoupled_device = Device(WILLOW, qubits, {}, nanoseconds)
    couplers = {}
    for (gate_type, *operands), cycle_error in pauli_errors.items():
        if gate_type is cirq.CZPowGate:
            # A benchmarking cycle also includes a one-qubit gate on each qubit. The remaining error
            # cannot be less than that of the two qubits idling for the duration of a CZ.
            first, second = sorted((qubit.row, qubit.col) for qubit in operands)
            cz_error = cycle_error - qubits[first].gate - qubits[second].gate
            idle_error = sum(
                sum(uncoupled_device.compute_idle_errors(site, nanoseconds["cz"]))
                for site in (first, second)
            )
            couplers[first, second] = couplers[second, first] = max(cz_error, idle_error)
    return replace(uncoupled_device, couplers=couplers)


def _build_grid(name: str) -> Device:
    """Build the device `grid:RxC` from the medians of willow_pink's calibration."""
    match = re.fullmatch(r"grid:([0-9]{1,9})[xX×]([0-9]{1,9})", name)
    if not match:
        raise InputError(describe_unknown_name("device", name, [WILLOW, "grid:RxC"]))
    row_count, column_count = int(match[1]), int(match[2])
    if not 0 < row_count * column_count <= MAX_GRID_QUBITS:
        raise InputError(f"device {name}: a grid must have from 1 to {MAX_GRID_QUBITS:,} qubits")
    willow = _load_willow()
    median_errors = QubitErrors(*map(median, zip(*willow.qubits.values(), strict=True)))
    qubits = {
        (row, column): median_errors for row in range(row_count) for column in range(column_count)
    }
    pairs = [
        ((row, column), neighbour)
        for row, column in qubits
        for neighbour in (
            (row - 1, column),
            (row, column - 1),
            (row, column + 1),
            (row + 1, column),
        )
        if neighbour in qubits
    ]
    couplers = dict.fromkeys(pairs, median(willow.couplers.values()))
    return Device(name, qubits, couplers, willow.nanoseconds)
