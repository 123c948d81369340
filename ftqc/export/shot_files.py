"""Read shots in Stim's file formats."""

import tempfile
from pathlib import Path

import numpy as np
import stim

from ftqc.utils.arrays import PackedBits
from ftqc.utils.files import StrPath, read_bytes
from ftqc.utils.messages import InputError

STIM_FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")


def get_stim_format(path: StrPath) -> str | None:
    """Return the Stim format that the suffix of `path` names, or None."""
    suffix = Path(path).suffix.removeprefix(".").lower()
    return suffix if suffix in STIM_FORMATS else None


def read_shots(path: StrPath, bit_count: int, bit_kind: str) -> PackedBits:
    """Return the bit-packed shots in `path`, whose suffix names its format.

    Each shot has `bit_count` bits. `bit_kind` names them in error messages, as in "detectors".
    """
    content = read_bytes(path)
    file_format = get_stim_format(path)
    error_prefix = f"{path}: not shots of {bit_count:,} {bit_kind} in Stim's {file_format} format"
    with tempfile.TemporaryDirectory() as directory:  # Stim reads only from a path
        copy_path = Path(directory, "shots")
        try:
            copy_path.write_bytes(content)
        except OSError as error:
            raise InputError(
                f"{path}: its temporary copy {copy_path} cannot be written: {error.strerror}. "
                "TMPDIR selects another directory"
            ) from None
        try:
            shots: PackedBits = stim.read_shot_data_file(
                path=str(copy_path), format=file_format, num_measurements=bit_count, bit_packed=True
            )
        except (ValueError, RuntimeError, IndexError) as error:
            raise InputError(f"{error_prefix}: {' '.join(str(error).split())}") from None
    if not len(shots):
        raise InputError(f"{path}: it holds no shots")
    # Nothing marks the end of a shot in b8, so only its padding can show a wrong length.
    if file_format == "b8" and bit_count % 8:
        last_bytes = np.frombuffer(content, dtype=np.uint8).reshape(shots.shape)[:, -1]
        if np.any(last_bytes >> bit_count % 8):
            raise InputError(f"{error_prefix}: some have more bits")
    return shots
