"""The user's options for how the compiler decomposes and times a program."""

from dataclasses import dataclass

from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, describe_unknown_name, log_warning

TOFFOLI_KINDS = ("t", "ccz", "auto-ccz")
SCHEDULE_KINDS = ("direct", "bridged")
MAX_PACE = 64


@dataclass(frozen=True)
class ScheduleOptions:
    """How a program is decomposed into gadgets and timed.

    Attributes:
        toffoli: Whether a Toffoli uses seven `t` states, a `ccz` state with corrections on the
            data, or an `auto-ccz` state, whose corrections are basis choices on helper patches.
        schedule: `direct` keeps each qubit's gates in order. `bridged` starts later gates early, on
            halves of Bell pairs, and fans out through GHZ states.
        pace: In a bridged schedule, the number of layers from one reaction to the next.
    """

    toffoli: str = "t"
    schedule: str = "direct"
    pace: int = 1

    def __post_init__(self) -> None:
        if self.toffoli not in TOFFOLI_KINDS:
            raise InputError(describe_unknown_name("kind of Toffoli", self.toffoli, TOFFOLI_KINDS))
        if self.schedule not in SCHEDULE_KINDS:
            raise InputError(describe_unknown_name("schedule", self.schedule, SCHEDULE_KINDS))
        if not 1 <= self.pace <= MAX_PACE:
            raise InputError(f"pace must be from 1 to {MAX_PACE} layers, not {self.pace}")
        if self.pace > 1 and not self.is_bridged:
            raise InputError(
                f"pace={self.pace} requires schedule='bridged', got schedule={self.schedule!r}"
            )

    @property
    def is_bridged(self) -> bool:
        return self.schedule == "bridged"

    def to_settings(self) -> dict[str, str | int]:
        """Return the options that differ from their defaults, for a result's settings."""
        names = ("toffoli", "schedule", "pace")
        return {
            name: getattr(self, name)
            for name in names
            if getattr(self, name) != getattr(DEFAULT_SCHEDULE_OPTIONS, name)
        }


DEFAULT_SCHEDULE_OPTIONS = ScheduleOptions()


def read_schedule_options(path: StrPath) -> ScheduleOptions:
    """Return the options that the estimate at `path` chose, or the defaults if it has no design."""
    from ftqc.utils.documents import read_document

    document = read_document(path)
    if isinstance(document, dict) and document.get("no_design"):
        log_warning(f"{path}: the estimate has no design, so the default schedule is used")
        return DEFAULT_SCHEDULE_OPTIONS
    try:
        return ScheduleOptions(document["toffoli"], document["schedule"], document["pace"] or 1)
    except KeyError, TypeError:
        raise InputError(
            f"{path}: expected an estimate with the keys toffoli, schedule and pace"
        ) from None
