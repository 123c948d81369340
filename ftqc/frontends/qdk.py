"""Extract the counts and the budget from a result of Microsoft's estimator (qdk)."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import Field

from ftqc.utils.documents import Schema, validate_document
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError

_INPUT_KEYS = ("status", "logicalCounts", "jobParams", "errorBudget")
_OUTPUT_KEYS = (
    "physicalCounts", "physicalCountsFormatted", "logicalQubit", "tfactory", "reportData",
    "frontierEntries",
)  # fmt: skip
"""The keys of the estimates that qdk computed. None of them describes the program."""
_MAX_LISTED_KEYS = 20

_BudgetPart = Annotated[float, Field(ge=0, lt=1, strict=True)]


class _BudgetParts(Schema):
    """An error budget in parts. A job's settings use `tStates`, and its result `tstates`."""

    logical: _BudgetPart = 0
    tStates: _BudgetPart = 0
    tstates: _BudgetPart = 0
    rotations: _BudgetPart = 0


def get_batch_items(document: Any) -> list[Any] | None:
    """Return the items of `document` if it is a batch of results, or else None.

    A batch is a list or, in Python, a mapping with the keys 0, 1 and so on.
    """
    if isinstance(document, list):
        return document or None
    if not isinstance(document, Mapping) or not document:
        return None
    is_numbered = all(str(key) == str(index) for index, key in enumerate(document))
    return list(document.values()) if is_numbered else None


def has_failed(item: Any) -> bool:
    """Return whether `item` is an error report, as when no design met the constraints."""
    if not isinstance(item, Mapping) or "logicalCounts" in item:
        return False
    return {"code", "message"} <= item.keys()


def is_result(document: Any) -> bool:
    """Return whether `document` is one qdk result, successful or failed."""
    if not isinstance(document, Mapping):
        return False
    return "logicalCounts" in document or "status" in document or has_failed(document)


def extract_counts(
    result: Mapping[str, Any], count_keys: Collection[str], source: StrPath
) -> tuple[dict[str, Any], list[str]]:
    """Return `result` as a counts document with `count_keys`, and notes on what it leaves unused.

    Error messages refer to `result` as `source`.
    """
    logical_counts = result.get("logicalCounts")
    if not isinstance(logical_counts, Mapping):
        cause = f": {result['message']!s:.200}" if "message" in result else ""
        raise InputError(f"{source}: this qdk result has no logicalCounts{cause}")
    for key in result:
        if key in count_keys and key != "version":
            raise InputError(f"{source}: {key} belongs inside logicalCounts, and not beside it")
    settings = result.get("jobParams") or {}
    if not isinstance(settings, Mapping):
        raise InputError(f"{source}: jobParams must be a mapping, got {type(settings).__name__}")
    counts = {
        key: value
        for key, value in logical_counts.items()
        if value is not None or key in count_keys
    }
    notes = []

    budgets = {
        "jobParams.errorBudget": settings.get("errorBudget"),
        "errorBudget": result.get("errorBudget"),
        "logicalCounts.budget": counts.get("budget"),
    }
    budgets = {key_path: budget for key_path, budget in budgets.items() if budget is not None}
    if budgets:
        first_key, *other_keys = budgets
        total = _sum_budget(budgets[first_key], f"{source}: {first_key}")
        for other_key in other_keys:
            other_total = _sum_budget(budgets[other_key], f"{source}: {other_key}")
            if not math.isclose(other_total, total, rel_tol=1e-3):
                raise InputError(
                    f"{source}: {first_key} and {other_key} differ ({total:g} and "
                    f"{other_total:g}): give only one"
                )
        counts["budget"] = total
        if isinstance(budgets[first_key], Mapping):
            notes.append(
                f"The parts of the file's errorBudget add up to {total:g}. Only that sum is used."
            )

    unused_keys = [key for key in result if key not in (*_INPUT_KEYS, *_OUTPUT_KEYS)]
    for key, value in settings.items():
        if key == "constraints" and isinstance(value, Mapping):
            unused_keys += [f"{key}.{name}" for name, limit in value.items() if limit is not None]
        elif key != "errorBudget" and value is not None:
            unused_keys.append(key)
    if unused_keys:
        names = [f"{key!s:.60}" for key in unused_keys[:_MAX_LISTED_KEYS]]
        if len(unused_keys) > _MAX_LISTED_KEYS:
            names.append(f"and {len(unused_keys) - _MAX_LISTED_KEYS:,} more")
        notes.insert(
            0,
            f"These keys of the file are NOT used: {', '.join(names)}. The machine and the limits "
            "come from ftqc's own options.",
        )
    return counts, notes


def _sum_budget(budget: Any, location: str) -> float:
    """Return the total of `budget`, a number or a mapping of parts. Errors name `location`."""
    if isinstance(budget, Mapping):
        parts = validate_document(_BudgetParts, dict(budget), location)
        if {"tStates", "tstates"} <= parts.model_fields_set:
            raise InputError(f"{location}: tStates and tstates are synonyms: give only one")
        # Rounded, so that three parts of 0.1 are 0.3.
        budget = float(f"{sum(parts.model_dump().values()):.15g}")
    if not isinstance(budget, int | float) or not 0 < budget < 1:
        raise InputError(
            f"{location} must be a number, or parts with a sum, between 0 and 1, got {budget!r:.60}"
        )
    return float(budget)
