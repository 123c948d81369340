"""Summarise memory experiments: rates, Λ, thresholds and powers of p, with 95% intervals."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import sinter
from scipy.stats import binomtest

from ftqc.sampling.statistics.suppression import fit_exponent, fit_suppression, fit_threshold
from ftqc.utils.provenance import build_provenance, hash_json

_POINT_METADATA_KEYS = ("code", "d", "p", "level", "noise", "extraction", "basis", "rounds")


def group_curves(stats: Sequence[sinter.TaskStats]) -> dict[str, list[sinter.TaskStats]]:
    """Group `stats` by code and extraction, under a label for each group.

    Discarded shots are removed from the counts.
    """
    groups: defaultdict[tuple[str, str, str], list[sinter.TaskStats]] = defaultdict(list)
    for row in stats:
        if row.shots > row.discards:
            key = tuple(row.json_metadata[name] for name in ("code", "extraction", "code_hash"))
            groups[key].append(row.with_edits(shots=row.shots - row.discards, discards=0))
    name_counts = Counter(key[0] for key in groups)
    name_extraction_counts = Counter(key[:2] for key in groups)
    curves = {}
    for (name, extraction, code_hash), rows in groups.items():
        qualifier = code_hash[:6] if name_extraction_counts[name, extraction] > 1 else extraction
        curves[f"{name} ({qualifier})" if name_counts[name] > 1 else name] = rows
    return curves


def summarise_memory_stats(stats: Sequence[sinter.TaskStats]) -> dict[str, Any]:
    """Return the JSON result of `ftqc code-memory` for `stats`.

    Λ and thresholds are fitted only if the codes have distinct, exact distances, and either all or
    none of them are postselected.
    """
    curves = group_curves(stats)
    curve_metadata = [rows[0].json_metadata for rows in curves.values()]
    distances = sorted({metadata["d"] for metadata in curve_metadata if metadata["d_exact"]})
    has_uniform_postselection = len({row.decoder == "postselect" for row in stats}) == 1
    is_family = len(distances) == len(curve_metadata) and has_uniform_postselection
    family_rows = [row for rows in curves.values() for row in rows if is_family]
    distance_subsets = [distances, *(pairwise(distances) if len(distances) > 2 else ())]
    thresholds = [
        {"distances": list(subset), **fit}
        for subset in distance_subsets
        if (fit := fit_threshold([row for row in family_rows if row.json_metadata["d"] in subset]))
    ]
    return {
        "version": 1,
        "method": "simulated",
        "points": list(map(_summarise_point, stats)),
        "suppression": fit_suppression(family_rows),
        "thresholds": thresholds,
        "exponents": [
            {"curve": label, **fit} for label, rows in curves.items() if (fit := fit_exponent(rows))
        ],
        "provenance": build_provenance(hash_json([row.strong_id for row in stats])),
    }


def _summarise_point(row: sinter.TaskStats) -> dict[str, Any]:
    """Return the settings, the counts and the failure rate per accepted shot of `row`."""
    accepted_shots = row.shots - row.discards
    low, high = binomtest(row.errors, accepted_shots).proportion_ci() if accepted_shots else (0, 1)
    return {
        **{name: row.json_metadata[name] for name in _POINT_METADATA_KEYS},
        "decoder": row.decoder,
        "shots": row.shots,
        "discards": row.discards,
        "errors": row.errors,
        "failure_rate": row.errors / accepted_shots if accepted_shots else None,
        "low": float(low),
        "high": float(high),
    }
