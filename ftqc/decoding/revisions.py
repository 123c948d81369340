"""Revision marks: metadata that separates current samples from those of older gates or decoders.

When a decoder's results change, append one entry to `REVISIONS`, such as
`Revision({"search": 2}, "it was decoded by an older version of `belief`", decoders=("belief",))`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from ftqc.compiler.scheduling.schedule import Schedule

type Marks = dict[str, str | int]


@dataclass(frozen=True)
class Revision:
    """A change after which the same experiment gives different statistics.

    Attributes:
        marks: The metadata that samples taken after the change carry.
        outdated_reason: Shown for a sample that lacks `marks`.
        decoders: The names of the decoders that changed. Empty if the change affects all of them.
        affects: Whether the change affects a schedule at a code distance.
        predates_rate_files: Every rate file is newer than the change, so only sinter tasks
            carry `marks`.
    """

    marks: Marks
    outdated_reason: str
    decoders: tuple[str, ...] = ()
    affects: Callable[[Schedule, int], bool] = lambda schedule, distance: True
    predates_rate_files: bool = False


def _has_two_patch_gate(schedule: Schedule, *, conditional_only: bool = False) -> bool:
    steps = (step for layer in schedule.layers for step in layer if len(step.patches) == 2)
    return any(step.decision_index is not None or not conditional_only for step in steps)


# The order of the entries is the order of the metadata keys, on which sinter's strong_id depends.
REVISIONS = (
    Revision(
        {"decoding": 2},
        "its conditional two-patch gates were decoded by an older method",
        affects=lambda schedule, distance: _has_two_patch_gate(schedule, conditional_only=True),
        predates_rate_files=True,
    ),
    # Unmarked samples are of H and CZ gates that rotate a patch by 90 degrees.
    Revision(
        {"gates": "reflecting"},
        "it was simulated with older H and CZ gates",
        affects=lambda schedule, distance: schedule.has_reflections,
    ),
    # Unmarked samples omitted some edges of the complementary detectors, and overstate rare
    # failures. At d=3 and 5 the failure counts on the same shots differ by under 3%, so those
    # samples are pooled.
    Revision(
        {"hints": "by patch"},
        "it was decoded by an older version of `correlated`",
        decoders=("correlated",),
        affects=lambda schedule, distance: distance >= 7 and _has_two_patch_gate(schedule),
    ),
    # Unmarked samples searched for single faults, but not for pairs.
    Revision(
        {"decoding": 3},
        "it was decoded by an older version of `matching`",
        decoders=("matching",),
        affects=lambda schedule, distance: distance == 3,
        predates_rate_files=True,
    ),
    # Unmarked samples did not check sparse shots against a lower bound on the weight.
    Revision(
        {"search": 2},
        "it was decoded by an older version of `belief` or `ensemble`",
        decoders=("belief", "ensemble"),
    ),
)


def find_task_revisions(schedule: Schedule, distance: int, decoder: str) -> list[Revision]:
    """Return the revisions whose marks a sinter task of this experiment carries."""
    return [
        revision
        for revision in REVISIONS
        if not revision.decoders or decoder in revision.decoders
        if revision.affects(schedule, distance)
    ]


def find_rate_revisions(schedule: Schedule, distance: int, decoder: str) -> list[Revision]:
    """Return the revisions whose marks a rate file's record of this experiment carries."""
    revisions = find_task_revisions(schedule, distance, decoder)
    return [revision for revision in revisions if not revision.predates_rate_files]


def merge_marks(revisions: Iterable[Revision]) -> Marks:
    """Return the marks of all `revisions`. For a repeated key, the last value is kept."""
    return {key: value for revision in revisions for key, value in revision.marks.items()}


def get_provenance_marks() -> Marks:
    """Return the marks for the provenance of `ftqc rate`, which covers several distances."""
    return merge_marks(revision for revision in REVISIONS if not revision.predates_rate_files)


def get_outdated_reason(schedule: Schedule, distance: int, settings: Mapping[str, object]) -> str:
    """Return why a sample with `settings` is outdated, or "" if it has every current mark."""
    for revision in find_rate_revisions(schedule, distance, str(settings["decoder"])):
        if not revision.marks.items() <= settings.items():
            return revision.outdated_reason
    return ""
