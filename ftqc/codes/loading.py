"""Load a code from the catalogue or from a file."""

import os
import re

from ftqc.codes.catalogue import CODE_NAMES, build_named_code, is_catalogued
from ftqc.codes.concatenation import concatenate_codes
from ftqc.codes.paulis import MAX_QUBITS
from ftqc.codes.stabilizer import StabilizerCode, convert_gf4_to_paulis
from ftqc.utils.files import StrPath, read_text, resolve_example_path
from ftqc.utils.messages import InputError, describe_unknown_name, log_warning

type CodeLike = StabilizerCode | StrPath

_HEADINGS = ("paulis", "symplectic", "gf4", "gf4 linear", "checks", "x checks", "z checks")
_GF4_ENTRY_PATTERN = re.compile(r"[wω](?:\^?2|²)|[01wω]")
_MAX_CONCATENATION_LEVELS = 8


def load_code(spec: CodeLike) -> StabilizerCode:
    """Return the code that `spec` names: a catalogue name, a path, or `OUTER+INNER`.

    >>> load_code("phase-flip+bit-flip")
    <StabilizerCode phase-flip+bit-flip: n=9, k=1>
    """
    if isinstance(spec, StabilizerCode):
        return spec
    if not isinstance(spec, str):
        return _read_code(spec)
    if is_catalogued(spec):
        if os.path.isfile(spec):
            log_warning(f"{spec} is taken from the catalogue. For the file, write ./{spec}")
        if "+" not in spec:
            return build_named_code(spec)
    elif os.path.exists(spec):
        return _read_code(spec)
    outer, _, inner = spec.partition("+")
    if spec.count("+") >= _MAX_CONCATENATION_LEVELS:
        raise InputError(f"{spec}: at most {_MAX_CONCATENATION_LEVELS} codes can be concatenated")
    if outer and inner:
        return concatenate_codes(load_code(outer), load_code(inner))
    if re.search(r"[./]", spec):
        return _read_code(spec)
    raise InputError(
        f"{describe_unknown_name('code', spec, CODE_NAMES)}, and no file has that name"
    )


def _read_code(path: StrPath) -> StabilizerCode:
    """Parse the code file at `path`."""
    generators: list[str] = []
    locations: list[str] = []
    heading, qubit_count = "paulis", None
    lines = read_text(resolve_example_path(os.fspath(path))).split("\n")
    for line_number, line in enumerate(lines, 1):
        text = line.partition("#")[0].strip().strip(",;\"' \t\ufeff\x1a")
        location = f"{path}, line {line_number}"
        if ":" in text:
            key, _, text = (part.strip() for part in text.partition(":"))
            key = re.sub(r"[-_\s]+", " ", key.lower())
            if key == "version":
                if text != "1":
                    raise InputError(f"{location}: version {text!r:.20} is unknown, expected 1")
                continue
            if key == "qubits":
                if not re.fullmatch(r"[0-9]{1,9}", text) or not 0 < int(text) <= MAX_QUBITS:
                    raise InputError(
                        f"{location}: qubits must be from 1 to {MAX_QUBITS:,}, got {text!r:.20}"
                    )
                qubit_count = int(text)
                continue
            if key not in _HEADINGS:
                valid_keys = (*_HEADINGS, "version", "qubits")
                raise InputError(
                    f"{location}: {describe_unknown_name('heading', key[:40], valid_keys)}"
                )
            heading = key
        if text:
            line_generators = _parse_generators(text, heading, location)
            generators += line_generators
            locations += [f"line {line_number}"] * len(line_generators)
    code = StabilizerCode(generators, name=os.fspath(path), qubits=qubit_count, places=locations)
    unused_qubits = [
        qubit
        for qubit in range(code.n)
        if not code.stabilizer_rows[:, [qubit, code.n + qubit]].any()
    ]
    if unused_qubits:
        log_warning(
            f"{path}: no generator acts on qubit {unused_qubits[0]} (qubits are numbered from 0)"
        )
    return code


def _parse_generators(text: str, heading: str, location: str) -> list[str]:
    """Return the Pauli strings for the line `text`, in the format that `heading` names."""
    entries = re.sub(r"[\s,;\[\]()]", "", text.lower())
    if heading == "paulis" and not re.fullmatch(r"[01]+\|[01]+", entries):
        if re.fullmatch(r"[012wω^²]+", entries):
            raise InputError(
                f"{location}: a row of numbers needs a heading above it, to specify its format: "
                + ", ".join(f"'{name}:'" for name in _HEADINGS[1:])
            )
        return [text]
    if heading.startswith("gf4"):
        if _GF4_ENTRY_PATTERN.sub("", entries) or re.search(r"[\s,;]2", text) or not entries:
            raise InputError(
                f"{location}: the entries of a GF(4) vector are 0, 1, w and w2, got {text!r:.60}"
            )
        entry_values = {"0": 0, "1": 1, "w": 2, "ω": 2}
        vector = [entry_values.get(entry, 3) for entry in _GF4_ENTRY_PATTERN.findall(entries)]
        return convert_gf4_to_paulis(vector, linear=heading.endswith("linear"))
    if heading.endswith("checks"):
        if not re.fullmatch(r"[01]+", entries):
            raise InputError(f"{location}: a parity check is a row of 0 and 1, got {text!r:.60}")
        letters = "ZX" if heading == "checks" else heading[0].upper()
        return [entries.replace("0", "I").replace("1", letter) for letter in letters]
    middle = len(entries) // 2
    x_bits, z_bits = (
        entries.split("|", 1) if "|" in entries else (entries[:middle], entries[middle:])
    )
    if len(x_bits) != len(z_bits) or not re.fullmatch(r"[01]+", x_bits + z_bits):
        raise InputError(
            f"{location}: a symplectic row has n bits for X, then n bits for Z, got {text!r:.60}"
        )
    return convert_gf4_to_paulis(
        (int(x + z, 2) for x, z in zip(x_bits, z_bits, strict=True)), linear=False
    )
