"""Noisy gadgets as format strings, from which whole circuits are assembled quickly."""

import re
from dataclasses import dataclass
from functools import lru_cache

import stim

from ftqc.compiler.gadgets.circuits import MEASUREMENTS, PREPARATIONS, Gadget, get_port_checks
from ftqc.compiler.gadgets.noise import add_noise
from ftqc.hardware.noise import NoiseModel

_QUBIT_PATTERN = re.compile(r"(?<=[ XYZ])(\d+)(?=[ *\n]|$)")


@dataclass(frozen=True)
class GadgetTemplate:
    """The text of a gadget with its noise.

    Attributes:
        steps: The text of each time step, as a format string over the gadget's qubits.
        early_record_count: The number of measurement records in the first time step.
        late_record_count: The number of records in the last time step, unless that is the first.
    """

    steps: tuple[str, ...]
    early_record_count: int
    late_record_count: int


@lru_cache(maxsize=512)
def build_gadget_template(gadget: Gadget, noise: NoiseModel) -> GadgetTemplate:
    """Add `noise` to `gadget`, and return the result as a template.

    The data qubits are live before and after the gadget, unless it prepares or measures them.
    """
    qubit_count = len(gadget.patch.sites)
    data_qubits = [
        patch_index * qubit_count + qubit
        for patch_index in range(gadget.patch_count)
        for qubit in gadget.patch.data_qubits
    ]
    noisy_circuit = add_noise(
        gadget.circuit,
        noise,
        inputs=() if gadget.name in PREPARATIONS else data_qubits,
        outputs=() if gadget.name in MEASUREMENTS else data_qubits,
        moves=gadget.moved_qubits,
    )
    steps = [step.strip() for step in str(noisy_circuit).split("TICK")]
    early_record_count = stim.Circuit(steps[0]).num_measurements
    format_strings = tuple(_QUBIT_PATTERN.sub(r"{\1}", step) for step in steps)
    return GadgetTemplate(
        format_strings, early_record_count, noisy_circuit.num_measurements - early_record_count
    )


@lru_cache(maxsize=4096)
def build_detector_template(
    previous: Gadget | None, previous_port: int, gadget: Gadget, port: int
) -> str:
    """Return the DETECTOR lines between `previous` and `gadget` on `port`, as a format string.

    `previous` is None for a preparation. The format arguments are the first line's tag, the round
    and patch as "t, patch", the record targets of `gadget`, and then those of `previous`.
    Coordinates are (x, y, round, patch, basis).
    """
    patch, record_offset = gadget.input_patches[port // 2], gadget.circuit.num_measurements
    lines = []
    for index, check in enumerate(get_port_checks(gadget.input_patches, port)):
        records = list(gadget.input_records[port][index])
        if previous:
            previous_records = previous.output_records[previous_port][index]
            records += [record_offset + record for record in previous_records]
        x, y = patch.sites[check.ancilla]
        targets = "".join(f" {{{2 + record}}}" for record in records)
        tag_field = "" if index else "{0}"
        lines.append(f"DETECTOR{tag_field}({x}, {y}, {{1}}, {port % 2}){targets}")
    return "\n".join(lines)
