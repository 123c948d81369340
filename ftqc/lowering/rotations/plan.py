"""The options that determine how the rotations of a program are built."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, describe_unknown_name

ROTATION_METHODS = ("single", "batched", "gradient")
ROTATION_FORMULAS = ("gridsynth", "mixed", "mixed-fallback")
DEFAULT_SYNTHESIS_BUDGET = 1e-3


@dataclass(frozen=True)
class RotationPlan:
    """How to build rotations. One plan gives the same circuit in the compiler and in an estimate.

    Attributes:
        method: `single` merges rotations and drops the smallest. `batched` also applies equal
            rotations through their Hamming weight, and `gradient` also adds ladders into a
            phase-gradient state.
        formula: The synthesis for each remaining rotation: one of `ROTATION_FORMULAS`.
        budget: The bound on how much all approximations together change any output probability.
        rounding_budget: The part of `budget` for rounding angles to multiples of pi/4. None means a
            third.
        overlapping: Whether rotations that share a qubit may be batched, using ancillas.
        catalysed: Whether batches of a recurring angle are added into a gradient state of that
            angle, which leaves one rotation per batch.
    """

    method: str = "single"
    formula: str = "gridsynth"
    budget: float = DEFAULT_SYNTHESIS_BUDGET
    rounding_budget: float | None = None
    overlapping: bool = True
    catalysed: bool = False

    def __post_init__(self) -> None:
        if self.method not in ROTATION_METHODS:
            raise InputError(
                describe_unknown_name("method for rotations", self.method, ROTATION_METHODS)
            )
        if self.formula not in ROTATION_FORMULAS:
            raise InputError(
                describe_unknown_name("rotation formula", self.formula, ROTATION_FORMULAS)
            )
        for budget in (self.budget, self.rounding_budget or self.budget):
            if not isinstance(budget, float) or not 0 < budget < 1:
                raise InputError(f"the synthesis budget must be in (0, 1), not {budget!r:.40}")
        if not isinstance(self.overlapping, bool) or not isinstance(self.catalysed, bool):
            raise InputError(
                "overlapping and catalysed must each be true or false, got "
                f"overlapping={self.overlapping!r:.40} and catalysed={self.catalysed!r:.40}"
            )

    @property
    def effective_rounding_budget(self) -> float:
        return self.budget / 3 if self.rounding_budget is None else self.rounding_budget

    @property
    def synthesizes_in_place(self) -> bool:
        """Whether each rotation is synthesised as written, with no merging or grouping."""
        return (self.method, self.formula) == ("single", "gridsynth")


DEFAULT_ROTATION_PLAN = RotationPlan()


def resolve_rotation_plan(
    rotations: str | Mapping[str, Any] | None, formula: str | None
) -> RotationPlan:
    """Return the plan for `rotations`: a method name, an estimate's `rotation_plan`, or None.

    `formula` overrides the plan's formula, unless it is None.

    >>> resolve_rotation_plan(None, None).synthesizes_in_place
    True
    >>> resolve_rotation_plan("batched", None).formula
    'mixed-fallback'
    """
    if rotations is None:
        plan = DEFAULT_ROTATION_PLAN
    elif isinstance(rotations, str):
        plan = RotationPlan(rotations, "mixed-fallback")
    elif isinstance(rotations, Mapping):
        field_names = [field.name for field in fields(RotationPlan)]
        for key in rotations:
            if key not in field_names:
                raise InputError(
                    describe_unknown_name("part of a rotation plan", str(key), field_names)
                )
        plan = RotationPlan(**rotations)
    else:
        raise InputError(f"rotations must be a method's name or a plan, not {rotations!r:.40}")
    return plan if formula is None else replace(plan, formula=formula)


def read_rotation_plan(path: StrPath) -> dict[str, Any] | None:
    """Return the validated `rotation_plan` of the estimate stored at `path`.

    The result is None if the program has no rotations, or if the file predates that key.
    """
    from ftqc.utils.documents import read_document

    plan: dict[str, Any] | None = read_document(path).get("rotation_plan")
    try:
        resolve_rotation_plan(plan, None)
    except InputError as error:
        raise InputError(f"{path}: rotation_plan: {error}") from None
    return plan


class RotationSummary(NamedTuple):
    """The result of applying a plan to a program's merged rotations.

    Attributes:
        plan: The plan that was applied.
        synthesised: The number of remaining rotations, including those in batches and those that
            prepare gradient states.
        t_gates_each: The mean T count of a synthesised rotation, including fallbacks.
        lengths: Whether the chain lengths were all `synthesised`, `sampled` among the angles, or
            `fitted` by a formula.
        dropped: The number of rotations that were rounded to a multiple of pi/4.
        batched: The number of rotations applied through a Hamming weight.
        laddered: The number of rotations added into the phase-gradient state.
        gradient_qubits: The number of qubits in that state, and in those that catalyse batches.
    """

    plan: RotationPlan
    synthesised: int
    t_gates_each: float
    lengths: str = "fitted"
    dropped: int = 0
    batched: int = 0
    laddered: int = 0
    gradient_qubits: int = 0
