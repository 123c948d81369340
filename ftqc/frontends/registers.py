"""Store the classical registers of an OpenQASM or Qiskit program, and count their output values."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import cirq

from ftqc.utils.messages import InputError

_REGISTERS_TAG_PREFIX = "ftqc:registers:"

type BitSource = int | str | list[Any]
"""The origin of a bit's final value: 0 or 1; a key, for its last result; `["earlier", key, n]`, for
the result n measurements before the last; or `["&", ...]` or `["^", ...]` of other sources."""


def add_registers_tag(
    circuit: cirq.Circuit, sources: Mapping[str, Sequence[BitSource]]
) -> cirq.Circuit:
    """Return `circuit` with `sources` in a tag, which Cirq's JSON preserves.

    `sources` maps each register's name to the sources of its bits, least significant first.
    """
    if not sources:
        return circuit
    return circuit.with_tags(
        _REGISTERS_TAG_PREFIX + json.dumps({"version": 1, "registers": sources})
    )


def count_register_values(
    circuit: cirq.AbstractCircuit, bits: tuple[str, ...], counts: dict[str, int]
) -> dict[str, dict[str, int]]:
    """Return the shot count of each value of each register, most significant bit first.

    A bit holds the last value written to it, or 0. The result is empty if `circuit` has no
    registers.

    Args:
        circuit: The program, as it was loaded.
        bits: The names of the measured bits, in the order of the strings in `counts`.
        counts: The shot count of each string of measured bits.
    """
    tags = [
        tag
        for tag in circuit.tags
        if isinstance(tag, str) and tag.startswith(_REGISTERS_TAG_PREFIX)
    ]
    indices_by_key = defaultdict(list)
    for index, name in enumerate(bits):
        indices_by_key[name.rpartition("#")[0] or name].append(index)

    def evaluate_bit(source: BitSource, shot: str) -> int:
        if isinstance(source, int):
            return source
        if isinstance(source, str):
            return int(shot[indices_by_key[source][-1]])
        operator, *terms = source
        if operator == "earlier":
            return int(shot[indices_by_key[terms[0]][-1 - terms[1]]])
        values = [evaluate_bit(term, shot) for term in terms]
        return int(all(values)) if operator == "&" else sum(values) % 2

    histograms: defaultdict[str, Counter[str]] = defaultdict(Counter)
    try:
        document = json.loads(tags[0].removeprefix(_REGISTERS_TAG_PREFIX)) if tags else {}
        if document.get("version", 1) != 1:
            raise ValueError
        for name, sources in document.get("registers", {}).items():
            for shot, shot_count in counts.items():
                value = "".join(str(evaluate_bit(source, shot)) for source in sources[::-1])
                histograms[name][value] += shot_count
    except ValueError, LookupError, TypeError, AttributeError:
        raise InputError(
            "the circuit's registers tag does not match its measurements: "
            "if you changed the circuit, remove the tag with `circuit.untagged`"
        ) from None
    return {name: dict(sorted(values.items())) for name, values in histograms.items()}
