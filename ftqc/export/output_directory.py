"""Write an export's directory, so that the results of an earlier export there stay decodable."""

import os
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path

import stim

from ftqc.export.decoding_file import DecodingFile, read_export
from ftqc.utils.documents import read_document, validate_document
from ftqc.utils.files import replace_file
from ftqc.utils.messages import InputError, log_warning
from ftqc.utils.overwriting import (
    CIRQ_CIRCUIT,
    DECODING_FILE,
    EXPORT_FILES,
    MODEL_FILE,
    declare_outputs,
    list_export_outputs,
    move_output,
)

type ModelBuilder = Callable[[str, float | None], stim.Circuit]
"""Builds the new circuit's Stim model from a noise name and an error rate."""


def check_export_directory(
    directory: Path, new_decoding: DecodingFile, build_model: ModelBuilder, set_aside: bool
) -> bool:
    """Return whether the files in `directory` must be moved aside to avoid data loss.

    Raise `InputError` if they must and `set_aside` is false.
    """
    data_loss = _describe_data_loss(directory, new_decoding, build_model)
    if data_loss and not set_aside:
        raise InputError(f"{data_loss}. It is kept: choose another directory, or pass --set-aside")
    return bool(data_loss)


def _describe_data_loss(
    directory: Path, new_decoding: DecodingFile, build_model: ModelBuilder
) -> str | None:
    """Return what overwriting the export files in `directory` would lose, or None if nothing."""
    existing_paths = [path for name in EXPORT_FILES if (path := directory / name).exists()]
    decoding_path, model_path, circuit_path = (
        directory / name for name in (DECODING_FILE, MODEL_FILE, "circuit.json")
    )
    if decoding_path not in existing_paths:
        return (
            f"{existing_paths[0]}: it exists, and is not part of an export"
            if existing_paths
            else None
        )
    try:
        old_decoding = validate_document(DecodingFile, read_document(decoding_path), decoding_path)
        metadata_keys = {"summary", "provenance"}
        if old_decoding.model_dump(exclude=metadata_keys) != new_decoding.model_dump(
            exclude=metadata_keys
        ):
            return (
                f"{directory}: it holds the export of another circuit, needed to decode its results"
            )
        if model_path in existing_paths:
            exported_model = build_model(
                str(old_decoding.summary.get("noise")), old_decoding.summary.get("p")
            )
            if read_export(directory)[1] != exported_model:
                return f"{model_path}: its noise was changed since it was exported"
    except InputError as error:
        return str(error)
    if circuit_path in existing_paths and not CIRQ_CIRCUIT.matches_unmarked(
        circuit_path.read_bytes()
    ):
        return f"{circuit_path}: it was changed since it was exported"
    return None


def write_export_directory(
    directory: Path, files: Mapping[str, str | bytes], set_aside: bool
) -> None:
    """Write `files` to a `directory` that passed `check_export_directory`.

    If `set_aside`, the existing files move to `earlier/N`. If any write fails, nothing changes.
    """
    candidates = (directory / "earlier" / str(number) for number in count(1))
    backup_directory = next(path for path in candidates if not os.path.lexists(path))
    with declare_outputs(list_export_outputs(directory)):
        for name in files:
            if set_aside and (directory / name).exists():
                move_output(directory / name, backup_directory / name)
        # If the process is killed between two renames, this order lets a rerun complete the export.
        for name in sorted(files, key=lambda name: (name != DECODING_FILE, name != MODEL_FILE)):
            replace_file(directory / name, files[name])
    if set_aside:
        log_warning(f"the export that was in {directory} is now in {backup_directory}")
