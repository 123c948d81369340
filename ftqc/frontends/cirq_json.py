"""Read the JSON that `cirq.to_json` writes."""

import cirq

from ftqc.lowering.conditions import ParityCondition
from ftqc.programs.limits import raise_recursion_limit
from ftqc.utils.messages import InputError


def parse_cirq_json(text: str) -> object:
    """Return the object serialized in `text`, which may contain ftqc and stimcirq types."""
    try:
        with raise_recursion_limit():
            return cirq.read_json(
                json_text=text, resolvers=[*cirq.DEFAULT_RESOLVERS, _resolve_cirq_type]
            )
    except Exception as error:  # Cirq's constructors raise many exception types
        raise InputError(f"not valid Cirq JSON: {error!s:.200}") from None


def _resolve_cirq_type(cirq_type: str) -> type | None:
    if cirq_type == "ftqc.ParityCondition":
        return ParityCondition
    import stimcirq

    resolved_type: type | None = stimcirq.JSON_RESOLVER(cirq_type)
    return resolved_type
