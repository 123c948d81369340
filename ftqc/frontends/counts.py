"""Read logical counts, with ftqc's key names or those of Microsoft's estimator (qdk)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ftqc.frontends import qdk
from ftqc.programs.counts import LogicalCounts
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.documents import Schema, validate_document
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError


@validate_arguments
def _validate_integer(value: int) -> int:
    """Return `value`, which the decorator has validated and converted to an `int`."""
    return value


def _coerce_count(value: Any) -> object:
    return value if isinstance(value, str) else _validate_integer(value)  # pydantic reads "10"


_Count = Annotated[int, BeforeValidator(_coerce_count), Field(ge=0)]


class _CountsFile(Schema):
    """The schema of a counts file. The camel-case keys are those of qdk."""

    version: Literal[1] = 1
    budget: float | None = Field(None, gt=0, lt=1)
    qubits: _Count = 0
    t_count: _Count = 0
    toffoli_count: _Count = 0
    rotation_count: _Count = 0
    measurement_count: _Count = 0
    rotation_depth: _Count | None = None
    reaction_depth: _Count | None = None
    depth: _Count | None = None
    cnot_count: _Count | None = None
    s_count: _Count = 0
    numQubits: _Count = 0
    tCount: _Count = 0
    cczCount: _Count = 0
    ccixCount: _Count = 0
    rotationCount: _Count = 0
    rotationDepth: _Count | None = None
    measurementCount: _Count = 0
    numComputeQubits: _Count | None = None
    readFromMemoryCount: _Count | None = None
    writeToMemoryCount: _Count | None = None


_QDK_KEY_TRANSLATIONS = {
    "numQubits": "qubits",
    "tCount": "t_count",
    "cczCount": "toffoli_count",
    "rotationCount": "rotation_count",
    "rotationDepth": "rotation_depth",
    "measurementCount": "measurement_count",
}
_MEMORY_KEYS = ("numComputeQubits", "readFromMemoryCount", "writeToMemoryCount")


def read_counts(document: Any, source: StrPath) -> LogicalCounts:
    """Return the counts in `document`, a dict or a parsed file that errors refer to as `source`.

    Missing counts get default values, which the result's `assumptions` list.
    """
    items = qdk.get_batch_items(document)
    return _read_single_counts(document, source) if items is None else _read_batch(items, source)


def _read_batch(items: list[Any], source: StrPath) -> LogicalCounts:
    """Return the counts shared by `items`, the qdk results of one program in a batch."""
    if len(items) == 1:
        return _read_single_counts(items[0], source)
    counts_by_index = {
        index: _read_single_counts(item, f"{source}, item {index}")
        for index, item in enumerate(items)
        if not qdk.has_failed(item)
    }
    if not counts_by_index:
        raise InputError(f"{source}: no item of this batch has counts")
    first_index = min(counts_by_index)
    shared_counts = replace(counts_by_index[first_index], budget=None, assumptions=())
    for index, counts in counts_by_index.items():
        if replace(counts, budget=None, assumptions=()) != shared_counts:
            raise InputError(
                f"{source}: items {first_index} and {index} of this batch have different counts, "
                "but an estimate needs one set of counts: save a single item"
            )
    notes = []
    budgets = sorted(
        {counts.budget for counts in counts_by_index.values() if counts.budget is not None}
    )
    if budgets and not math.isclose(budgets[0], budgets[-1]):
        notes.append(
            f"The batch has budgets from {budgets[0]:g} to {budgets[-1]:g}. The smallest is taken, "
            "unless --budget gives another."
        )
    if len(counts_by_index) < len(items):
        notes.append(
            f"Left out of the batch, as failed: {len(items) - len(counts_by_index)} of its items."
        )
    notes += [note for counts in counts_by_index.values() for note in counts.assumptions]
    return replace(
        shared_counts, budget=min(budgets, default=None), assumptions=tuple(dict.fromkeys(notes))
    )


def _read_single_counts(document: Any, source: StrPath) -> LogicalCounts:
    """Return the counts in `document`, which is one set of counts or one qdk result."""
    notes: list[str] = []
    if qdk.is_result(document):
        document, notes = qdk.extract_counts(document, _CountsFile.model_fields.keys(), source)
    if not isinstance(document, Mapping):
        raise InputError(f"{source}: expected one set of counts, such as `qubits: 10`")
    document = dict(document)
    file = validate_document(_CountsFile, document, source)
    for qdk_key, ftqc_key in _QDK_KEY_TRANSLATIONS.items():
        if {qdk_key, ftqc_key} <= file.model_fields_set:
            raise InputError(f"{source}: {ftqc_key} and {qdk_key} are synonyms: give only one")
        if qdk_key in file.model_fields_set:
            file = file.model_copy(update={ftqc_key: getattr(file, qdk_key)})
    if not file.qubits:
        raise InputError(f"{source}: qubits (or numQubits) must be given, and be at least 1")
    if (file.numComputeQubits or 0) > file.qubits:
        raise InputError(
            f"{source}: numComputeQubits must be at most numQubits, which includes them"
        )
    values = file.model_dump(
        exclude={"version", "ccixCount", *_QDK_KEY_TRANSLATIONS, *_MEMORY_KEYS}
    )
    values["toffoli_count"] += file.ccixCount
    try:
        return LogicalCounts(**values, assumptions=[*_format_memory_notes(file), *notes])
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _format_memory_notes(file: _CountsFile) -> list[str]:
    """Return the assumption about qdk's memory qubits, or an empty list if `file` has none."""
    read_count = file.readFromMemoryCount or 0
    write_count = file.writeToMemoryCount or 0
    compute_qubit_count = file.qubits if file.numComputeQubits is None else file.numComputeQubits
    memory_qubit_count = file.qubits - compute_qubit_count
    if not (read_count or write_count or memory_qubit_count):
        return []
    count_text = f" ({memory_qubit_count:,} of {file.qubits:,})" if memory_qubit_count else ""
    return [
        f"Memory qubits{count_text} are costed like the others. Gates act on them directly, so "
        f"reads ({read_count:,}) and writes ({write_count:,}) cost nothing."
    ]
