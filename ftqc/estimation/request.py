"""A request for an estimate, and the search for its best design."""

from collections.abc import Sequence
from dataclasses import dataclass

from ftqc.calibration.error_model import ErrorModel, find_shipped_calibration
from ftqc.calibration.textbook import TextbookModel
from ftqc.costing.workload import Workload
from ftqc.estimation.candidate_search import CandidateSearch, SearchResult
from ftqc.estimation.candidates import CandidateSet
from ftqc.estimation.circuit_tags import CircuitTags
from ftqc.estimation.costs import MachineCostModel
from ftqc.estimation.factories import (
    Factory,
    build_cultivation_source,
    build_injection_source,
    build_published_source,
)
from ftqc.estimation.objectives import (
    Objective,
    find_best_design,
    find_over_budget_design,
)
from ftqc.estimation.result import SearchSummary
from ftqc.estimation.search import Design, DesignSearch
from ftqc.hardware.machines import Hardware
from ftqc.hardware.noise import check_probability
from ftqc.magic.cultivation.curves import CultivationCurveSet
from ftqc.magic.cultivation.published import select_published_rows
from ftqc.programs.counts import LogicalCounts
from ftqc.utils.messages import InputError, NoDesignError

_CULTIVATION_SOURCES = ("cultivation", "published")
_STATE_COUNT_MARGIN = 4
"""A built workload consumes within this factor of the states that some prediction does."""


@dataclass(frozen=True)
class EstimationRequest:
    """The arguments of `estimate`, once they are loaded.

    Attributes:
        candidate_set: The ways to run the program.
        hardware: The machine.
        model: Its error model.
        curves: Its simulated cultivation, if the calibration has any.
        p: The strength of the noise.
        budget: The failure probability that is allowed.
        tags: What the program declares about itself.
        objective: What to minimise, and the limits.
        rounds: The numbers of rounds a layer to try.
        source: The allowed source of magic states.
        correct_cultivation: Whether published cultivation is corrected for true T gates.
        notes: Assumptions of the program and the machine, which the estimate repeats.
        factory_speed: Divides the time of every factory, to find what faster ones would save.
    """

    candidate_set: CandidateSet
    hardware: Hardware
    model: ErrorModel | TextbookModel
    curves: CultivationCurveSet | None
    p: float
    budget: float
    tags: CircuitTags
    objective: Objective
    rounds: tuple[int, ...]
    source: str
    correct_cultivation: bool
    notes: tuple[str, ...]
    factory_speed: float = 1

    @property
    def counts(self) -> LogicalCounts:
        return self.candidate_set.counts

    def validate_request(self) -> None:
        """Raise `InputError` if the error model or the source cannot serve this request."""
        check_probability(self.p, "the error rate p")
        if self.p >= self.model.threshold:
            raise NoDesignError(
                f"p={self.p:g} is above the threshold of the error model, "
                f"{self.model.threshold:.2g}: larger patches would fail more often"
            )
        if not set(self.rounds) <= set(calibrated := self.model.rounds_per_layer):
            raise InputError(
                f"the error model does not cover {self.rounds[0]} rounds a layer, only "
                f"{' and '.join(map(str, calibrated))}"
            )
        if self.source == "simulated" and isinstance(self.model, TextbookModel):
            raise InputError("the textbook model has no simulated source")
        if self.source in _CULTIVATION_SOURCES and not self._list_sources(
            self._build_cost_model(self.rounds[0])
        ):
            reason = "cultivation's published figures end at uniform noise of 1e-3"
            if self.source == "published":
                raise NoDesignError(f"{reason}, and this machine is noisier: use another source")
            if self.curves:
                raise NoDesignError(
                    f"at p={self.p:g} cultivation keeps too few states: use injection"
                )
            raise NoDesignError(
                f"{reason}, this machine is noisier, and there are no simulated curves: "
                "use injection"
            )

    def _build_cost_model(self, rounds: int, sigmas: float = 0.0) -> MachineCostModel:
        rates = self.model.compute_rates(self.p, rounds, sigmas)
        times = (self.hardware.round_time, self.hardware.reaction_time)
        return MachineCostModel(rates, self.model.overlap, rounds, *times, self.hardware.moves)

    def _list_sources(self, costs: MachineCostModel, sigmas: float = 0.0) -> list[Factory]:
        """Return the sources of magic states that the request allows."""
        # The published rows end abruptly in p, so they need a request, or missing curves.
        sources = []
        needs_published_rows = not self.curves or not self.correct_cultivation
        if self.source == "published" or (
            needs_published_rows and self.source in ("any", "cultivation")
        ):
            rows = select_published_rows(
                self.hardware.build_noise_model(self.p), self.correct_cultivation
            )
            sources += [build_published_source(row, costs) for row in rows]
        if self.source not in ("injection", "published") and (curves := self.curves):
            sources += [
                build_cultivation_source(point, curves.distance, costs)
                for point in curves.interpolate_points(self.p, sigmas)
            ]
        if self.source not in _CULTIVATION_SOURCES:
            sources.append(
                build_injection_source(self.model.estimate_injection(self.p, sigmas), costs)
            )
        shipped = find_shipped_calibration(self.hardware)
        return [source._replace(noise=shipped.name if shipped else None) for source in sources]

    def build_searches(self, sigmas: float = 0.0) -> list[DesignSearch]:
        """Return a search for each of `rounds`, at `sigmas` standard errors above the fit."""
        predictions = self.candidate_set.predictions.values()
        state_counts = [demand.total for workload in predictions for demand in workload.demands]
        state_count_range = (
            max(1, min(state_counts, default=1) / _STATE_COUNT_MARGIN),
            max(state_counts, default=1) * _STATE_COUNT_MARGIN,
        )
        budget = self.tags.compute_remaining_budget(self.budget)
        cost_models = [self._build_cost_model(rounds, sigmas) for rounds in self.rounds]
        return [
            DesignSearch(
                state_count_range,
                costs,
                self._list_sources(costs, sigmas),
                budget,
                self.tags.deviation,
                self.factory_speed,
            )
            for costs in cost_models
        ]

    def search_candidates(self, searches: Sequence[DesignSearch] = ()) -> SearchResult:
        """Search every candidate. At a fixed distance, the best design may be over budget."""
        searches = searches or self.build_searches()
        if self.candidate_set.is_from_counts:
            workloads = self.candidate_set.predictions
            design = self.choose_design(list(workloads.values()), searches)
            return SearchResult(design, workloads, SearchSummary(len(workloads), len(workloads), 0))
        result = CandidateSearch(self.candidate_set, searches, self.objective).run_search()
        if result.design or not self._is_over_budget(searches, list(result.workloads.values())):
            return result
        return CandidateSearch(
            self.candidate_set, searches, self.objective, _find_over_budget_design
        ).run_search()

    def choose_design(
        self, workloads: Sequence[Workload], searches: Sequence[DesignSearch] = ()
    ) -> Design | None:
        """Like `search_candidates`, but only among `workloads`, which are already built."""
        searches = searches or self.build_searches()
        design = find_best_design(searches, workloads, self.objective)
        if design or not self._is_over_budget(searches, workloads):
            return design
        return _find_over_budget_design(searches, workloads, self.objective)

    def _is_over_budget(
        self, searches: Sequence[DesignSearch], workloads: Sequence[Workload]
    ) -> bool:
        """Return whether a fixed distance, and not a limit, is why `workloads` have no design."""
        distance = self.objective.distance
        return bool(distance) and not find_best_design(searches, workloads, Objective(distance))


def _find_over_budget_design(
    searches: Sequence[DesignSearch], workloads: Sequence[Workload], objective: Objective
) -> Design | None:
    distance = objective.distance
    return (
        find_over_budget_design(searches[0], workloads, objective, distance) if distance else None
    )
