"""The schema of `decoding.json`, which maps an exported circuit's results to the program's bits."""

from pathlib import Path
from typing import Any, Literal

import stim
from pydantic import NonNegativeInt

from ftqc.utils.documents import Schema, read_document, validate_document
from ftqc.utils.files import StrPath, read_text
from ftqc.utils.messages import InputError
from ftqc.utils.overwriting import DECODING_FILE, MODEL_FILE
from ftqc.utils.provenance import hash_json


class KeyedMeasurement(Schema):
    """One measurement key, and its qubits as (row, column) in the order of their records."""

    key: str
    qubits: list[tuple[int, int]]


class RecordParity(Schema):
    """A logical outcome: the parity of `records`, and of the decoded flips of `observables`."""

    records: list[NonNegativeInt]
    observables: list[NonNegativeInt]


class OutputBitParity(RecordParity):
    """The parity that gives the program's bit `name`."""

    name: str


class TeleportParity(RecordParity):
    """The parity that gives a teleportation's outcome. A shot is kept if it equals `required`."""

    required: Literal[0, 1]


class DecodingFile(Schema):
    """The content of `decoding.json`.

    Attributes:
        version: The version of this format.
        model_hash: The hash of `circuit.stim` without its noise, so users may change the noise.
        measurements: The circuit's measurements, in order.
        bits: The program's bits.
        teleports: The outcome of each T gate's teleportation, and its required value.
        postselected: The indices of the detectors that discard a shot.
        summary: The summary that `ftqc export` printed.
        provenance: The package versions, program hash and settings of the export.
    """

    version: Literal[1]
    model_hash: str
    measurements: list[KeyedMeasurement]
    bits: list[OutputBitParity]
    teleports: list[TeleportParity]
    postselected: list[NonNegativeInt]
    summary: dict[str, Any]
    provenance: dict[str, Any]


def compute_model_hash(model: stim.Circuit) -> str:
    return hash_json(str(model.without_noise()))


def read_export(directory: StrPath) -> tuple[DecodingFile, stim.Circuit]:
    """Return the decoding file and the Stim circuit in `directory`, checked against each other."""
    path, model_path = Path(directory, DECODING_FILE), Path(directory, MODEL_FILE)
    if not path.exists():
        raise InputError(f"{directory}: not an output of `ftqc export`: it has no {DECODING_FILE}")
    decoding = validate_document(DecodingFile, read_document(path), path)
    text = read_text(model_path)
    try:
        model = stim.Circuit(text)
    except (ValueError, IndexError) as error:
        raise InputError(f"{model_path}: not a Stim circuit: {error}") from None
    if compute_model_hash(model) != decoding.model_hash:
        raise InputError(
            f"{model_path}: its gates or detectors are not those of {DECODING_FILE}. "
            "Only its noise may be changed"
        )
    parities = [*decoding.bits, *decoding.teleports]
    record_count = sum(len(measurement.qubits) for measurement in decoding.measurements)
    records = [index for parity in parities for index in parity.records]
    observables = [index for parity in parities for index in parity.observables]
    validity_by_key = {
        "measurements": record_count == model.num_measurements,
        "records": all(index < model.num_measurements for index in records),
        "observables": all(index < model.num_observables for index in observables),
        "postselected": all(index < model.num_detectors for index in decoding.postselected),
    }
    for key, is_valid in validity_by_key.items():
        if not is_valid:
            raise InputError(f"{path}: its {key!r} do not match {MODEL_FILE}")
    return decoding, model
