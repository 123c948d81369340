"""The result of an estimate, and its parts."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from ftqc.estimation.decoding_load import DecodingLoad
from ftqc.estimation.factories import FactoryStage
from ftqc.report.tables import format_estimate

_FULL_ESTIMATE_BUILDER = "_full_estimate_builder"


@dataclass(frozen=True)
class FactoryUse:
    """The factories for one kind of state.

    Attributes:
        protocol: The protocols of the chain, first to last, or the source if there are none.
        count: Units of the last stage.
        physical_qubits: Of all of them together, with the stages that feed them.
        output_error: Probability that one of their states is wrong.
        distances: Of each protocol.
        seconds_per_state: For one unit of the last stage, rejected attempts included.
        state: `T` or `CCZ`.
        states: How many they deliver in a run.
        stages: The source, then each protocol.
    """

    protocol: str
    count: int
    physical_qubits: int
    output_error: float
    distances: tuple[int, ...]
    seconds_per_state: float
    state: str
    states: int
    stages: tuple[FactoryStage, ...]


@dataclass(frozen=True)
class Timeline:
    """The patches that a program uses during its run. Factories and buffers are held throughout.

    Attributes:
        seconds: Step k lasts from `seconds[k]` to `seconds[k+1]`. Before the first, factories fill.
            All layers are taken to be equally long, so waits are spread evenly.
        data: In each step, the mean number of patches that hold the program's qubits.
        helpers: In each step, the mean number of bridges and other helper patches.
        most: The most of both together in any one layer of the step.
        assumed: Whether the program is bare counts, whose one step is an assumed average.
        passes: 1 for a whole run. For a `loop`, how often the program makes this pass.
        loop: If most of the run is one loop, a pass of it, with its time counted from 0.
    """

    seconds: tuple[float, ...]
    data: tuple[float, ...]
    helpers: tuple[float, ...]
    most: tuple[int, ...]
    assumed: bool
    passes: int = 1
    loop: Timeline | None = None


@dataclass(frozen=True)
class Improvement:
    """The answer when one thing is better, and the design is searched for again.

    Attributes:
        change: `p`, `round_time`, `reaction_time` or `move_time`, which is halved; `factory_time`,
            likewise, if factories limit the run; or `distance`, which is no longer fixed.
        physical_qubits: As in an `Estimate`, like the next three.
        runtime_seconds: One run.
        distance: Of the data patches.
        failure_probability: Of a run.
        saving: The fraction of the estimate's `objective` that is saved.
    """

    change: str
    physical_qubits: int
    runtime_seconds: float
    distance: int
    failure_probability: float
    saving: float


@dataclass(frozen=True)
class SearchSummary:
    """How much of the search was completed.

    Attributes:
        candidate_count: The combinations of a schedule and a rotation plan that were allowed.
        built_count: Those that were built and costed. A bound excluded the others, unless `gap`.
        gap: If the work limit ended the search, the fraction by which the lowest remaining bound
            is below the answer. Otherwise 0.
    """

    candidate_count: int
    built_count: int
    gap: float


@dataclass(frozen=True)
class Estimate:
    """The cost of one run of a program.

    Attributes:
        physical_qubits: The whole machine.
        runtime_seconds: One run.
        distance: Of the data patches.
        failure_probability: The sum of `errors`, and at most 1.
        budget: The failure probability that was allowed.
        p: The strength of the noise.
        logical: The program's counts, as written.
        t_states: T states consumed, those of rotations and of Toffolis made from them included.
        ccz_states: CCZ states consumed.
        qubits: Where the physical qubits go.
        seconds: Where the time goes. `reactions` is only the wait beyond what the layers take.
        errors: Expected failures a run, by cause.
        factories: Empty for a Clifford program.
        assumptions: What was assumed, and where each kind of number comes from.
        rounds_per_layer: Rounds of syndrome extraction after each layer of gates.
        objective: What was minimised: `qubit_seconds`, `physical_qubits` or `runtime_seconds`.
        limited_by: What sets the time: `clifford_depth`, `reaction_time` or `factories`.
        error_model: Its name, and for a calibration the ranges simulated and how far the
            estimate reaches beyond them.
        intervals: For the answer's keys, the range over the fit's 95% interval. An end is None
            where nothing meets the request there.
        frontier: If asked for, estimates of which none is beaten in both qubits and time.
        sensitivity: If asked for, the answer at other strengths of noise.
        provenance: Package versions, a hash of the input, and the settings.
        version: Of this format.
        toffoli: How Toffolis are decomposed: `t`, `ccz` or `auto-ccz`.
        schedule: `direct` or `bridged`.
        pace: A bridged schedule's layers from one reaction to the next.
        layers: Of the schedule.
        patches: The most that it uses at once, helpers included, and factories and buffers not.
        bridges: The Bell pairs that it uses to start gates early.
        floor_seconds: The reaction limit, which no run beats: the reaction depth, with rotations
            as they are built, times the reaction time.
        assumed_seconds: For bare counts, the part of the run time that rests on assumed depths.
        warnings: In short, those of the assumptions that must go with the answer if it is quoted.
        improvements: If asked for, what better hardware would save, the most helpful first.
        timeline: If asked for in `full`, the patches in use over time.
        removable_seconds: What a run would save if its `rounds`, `moves`, `reactions`, `factories`
            or `filling` took no time. They run at the same time, so these need not add up.
        shots: The mean number of good runs that an answer takes, as the circuit declares it.
        expected_runs: That, with the runs that fail. None if all do.
        expected_seconds: The time of all those runs, on this machine.
        decoding: The decoder's load in `patch_rounds_per_second`, and the `cores` that ours needs.
        rotations: How they are arranged, if there are any: `single`, `batched` or `gradient`.
        rotation_plan: All that fixes their circuit. `ftqc.run` and others take it as `rotations`.
        rotation_counts: How many are `synthesised`, with how many `t_gates_each`; and how many
            are `dropped`, `batched` and `laddered`.
        search: The `candidate_count`, the `built_count`, and the `gap` if the search ended early.

    >>> import ftqc
    >>> result = ftqc.estimate("example:programs/bell.py")
    >>> sum(result.qubits.values()) == result.physical_qubits == result.to_json()["physical_qubits"]
    True
    """

    physical_qubits: int
    runtime_seconds: float
    distance: int
    failure_probability: float
    budget: float
    p: float
    logical: dict[str, int]
    t_states: int
    ccz_states: int
    qubits: dict[str, int]
    seconds: dict[str, float]
    errors: dict[str, float]
    factories: tuple[FactoryUse, ...]
    assumptions: tuple[str, ...]
    rounds_per_layer: int
    objective: str
    limited_by: str
    error_model: dict[str, Any]
    intervals: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    frontier: tuple[Estimate, ...] = ()
    sensitivity: tuple[dict[str, float], ...] = ()
    provenance: dict[str, Any] = field(default_factory=dict)
    version: int = 1
    toffoli: str = "t"
    schedule: str = "direct"
    pace: int | None = None
    layers: int = 0
    patches: int = 0
    bridges: int = 0
    floor_seconds: float = 0.0
    assumed_seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    improvements: tuple[Improvement, ...] = ()
    timeline: Timeline | None = None
    removable_seconds: dict[str, float] = field(default_factory=dict)
    shots: float = 1.0
    expected_runs: float | None = None
    expected_seconds: float | None = None
    decoding: DecodingLoad | None = None
    rotations: str | None = None
    rotation_plan: dict[str, Any] | None = None
    rotation_counts: dict[str, Any] | None = None
    search: SearchSummary | None = None

    def to_json(self) -> dict[str, Any]:
        """The document that `ftqc estimate --json` prints."""
        public = {f.name: getattr(self, f.name) for f in fields(self)}
        public["frontier"] = [point.to_json() for point in self.frontier]
        document: dict[str, Any] = json.loads(json.dumps(public, default=asdict))
        return document

    def __str__(self) -> str:
        """The answer and its warnings. `repr` has every field."""
        return format_estimate(self.to_json())

    def _repr_html_(self) -> str:
        from ftqc.report.page import render_notebook_html

        build_full_estimate = vars(self).get(_FULL_ESTIMATE_BUILDER, lambda: self)
        return render_notebook_html(build_full_estimate().to_json())

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields. Pickles and copies omit the builder, which holds the whole search."""
        return {f.name: getattr(self, f.name) for f in fields(self)}


def attach_full_estimate_builder(estimate: Estimate, builder: Callable[[], Estimate]) -> Estimate:
    """Return a copy of `estimate` whose notebook display shows the result of `builder()`.

    The data for the plots takes several more searches, so it is computed only when displayed.
    """
    displayable = replace(estimate)
    vars(displayable)[_FULL_ESTIMATE_BUILDER] = builder
    return displayable
