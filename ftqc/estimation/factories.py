"""Build factories: chains of a source and protocols, costed from their scheduled circuits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ftqc.compiler.gadgets.injection import INJECTION_DISTANCE, POSTSELECTED_ROUNDS
from ftqc.compiler.gadgets.patch import count_patch_qubits
from ftqc.costing.gadget_counts import GadgetCounts
from ftqc.costing.workload import count_gadgets
from ftqc.estimation.costs import GROWTH_ROUNDS, MachineCostModel
from ftqc.hardware.distances import DISTANCES, PATCH_QUBITS, get_distance_index
from ftqc.magic.conversion import CONVERSIONS, append_output_check
from ftqc.magic.cultivation.curves import CultivationOperatingPoint
from ftqc.magic.cultivation.published import GRAFTED_DISTANCE, PublishedCultivation
from ftqc.magic.injection import Injection
from ftqc.magic.protocols import PROTOCOLS
from ftqc.programs.program import Op
from ftqc.utils.arrays import FloatArray, IntArray

CATALYSIS = "ccz-to-2t"
FOLD_CULTIVATION = "fold-cultivation"
MEASURED_NOISES = ("uniform", "si1000", "si1000-cz", "neutral-atom-biased")
UNDETECTED_FRACTIONS = {
    "15-to-1": (0.16, 0.16, 0.16, 0.19),
    "15-to-1-wide": (0.13, 0.09, 0.09, 0.14),
    "20-to-4": (0.24, 0.24, 0.23, 0.23),
    "8t-to-ccz": (0.47, 0.44, 0.41, 0.52),
    "8t-to-ccz-wide": (0.45, 0.40, 0.44, 0.42),
}
"""For each of `MEASURED_NOISES`, the fraction of a protocol's Clifford failures that pass its
checks and corrupt an output (`benchmarks/factories.py`). Other noise gets the largest."""
_UNIT_NAMES = (*UNDETECTED_FRACTIONS, CATALYSIS)
_MAX_LEVELS = 6
_RESOLUTION = 0.05
"""The width of the bins of log(error) within which errors count as equal, to shorten the lists."""


@dataclass(frozen=True)
class FactoryStage:
    """One kind of unit in a factory: the source, or a protocol.

    Attributes:
        name: `injection`, `fold-cultivation`, the published `cultivation-3` or `cultivation-5`, or
            the protocol.
        distance: The code distance of its patches.
        physical_qubits: The qubits of one unit, without the patches on which its inputs grow.
        seconds: The time of one attempt.
        acceptance: The fraction of attempts that are accepted.
        outputs: The number of states from an accepted attempt.
        output_error: The probability that a given output is wrong.
        cut: For `fold-cultivation`, the cut on the decoder's confidence.
    """

    name: str
    distance: int
    physical_qubits: int
    seconds: float
    acceptance: float
    outputs: int
    output_error: float
    cut: float | None = None


class Factory(NamedTuple):
    """One unit of the last stage, with enough of the others to keep it busy.

    Attributes:
        stages: The source, and then each protocol.
        volume: Qubit-seconds for each state that it delivers.
        noise: The name of the shipped calibration for the machine's noise, if any.
    """

    stages: tuple[FactoryStage, ...]
    volume: float
    noise: str | None = None

    @property
    def error(self) -> float:
        return self.stages[-1].output_error

    @property
    def period(self) -> float:
        """Mean seconds between deliveries, rejected attempts included."""
        return self.stages[-1].seconds / self.stages[-1].acceptance

    @property
    def qubits(self) -> int:
        return math.ceil(self.volume * self.stages[-1].outputs / self.period - 1e-6)

    def compute_startup_seconds(self, round_seconds: float) -> tuple[float, float]:
        """Return the seconds to the first state, and the extra seconds if all units start at once.

        A stage has only enough units to feed the next in that one's time, so it takes as long
        to give all of them their first inputs.
        """
        periods = [stage.seconds / stage.acceptance for stage in self.stages]
        growth_seconds = (len(periods) - 1) * GROWTH_ROUNDS * round_seconds
        return sum(periods) + growth_seconds, sum([b - a for a, b in pairwise(periods) if b > a])

    @property
    def catalyst_error(self) -> float:
        """A catalyst is one of the T states that feed the chain's CCZ stage."""
        return self.stages[-3].output_error if self.stages[-1].name == CATALYSIS else 0.0


def build_injection_source(injection: Injection, costs: MachineCostModel) -> Factory:
    """Return injection on a small patch. The stage that consumes a state pays for its growth."""
    acceptance, size = 1 - injection.discard, count_patch_qubits(INJECTION_DISTANCE)
    seconds = (POSTSELECTED_ROUNDS + 1) * costs.round_seconds  # the extra round reads the checks
    stage = FactoryStage(
        "injection", INJECTION_DISTANCE, size, seconds, acceptance, 1, injection.error
    )
    return Factory((stage,), size * seconds / acceptance)


def build_cultivation_source(
    point: CultivationOperatingPoint, distance: int, costs: MachineCostModel
) -> Factory:
    """Return cultivation at `point`. Each escape idles, and can fail, until it is decoded."""
    idle_rounds = max(1, costs.reaction_seconds / costs.round_seconds)
    qubit_rounds = point.qubit_rounds + point.escapes * idle_rounds * count_patch_qubits(distance)
    error = point.error + idle_rounds * float(costs.rates[0, get_distance_index(distance)])
    parameters = (qubit_rounds * costs.round_seconds, 1 / point.attempts, error)
    return _build_single_patch_source(FOLD_CULTIVATION, distance, *parameters, costs, point.cut)


def build_published_source(row: PublishedCultivation, costs: MachineCostModel) -> Factory:
    parameters = (row.qubit_rounds * costs.round_seconds, 1 - row.discard, row.error)
    return _build_single_patch_source(
        f"cultivation-{row.fault_distance}", GRAFTED_DISTANCE, *parameters, costs
    )


def _build_single_patch_source(
    name: str,
    distance: int,
    volume: float,
    acceptance: float,
    error: float,
    costs: MachineCostModel,
    cut: float | None = None,
) -> Factory:
    size, error = (
        count_patch_qubits(distance),
        error + float(costs.leaving_failures[get_distance_index(distance)]),
    )
    return Factory(
        (
            FactoryStage(
                name, distance, size, volume / size * acceptance, acceptance, 1, error, cut
            ),
        ),
        volume,
    )


@cache
def count_unit_gadgets(name: str) -> GadgetCounts:
    """Count the gadgets of the unit `name`. Its outputs wait one more reaction for its checks."""
    protocol = CONVERSIONS[name] if name == CATALYSIS else PROTOCOLS[name]
    counts = count_gadgets(protocol.program)
    checked_counts = count_gadgets(append_output_check(protocol))
    extended_ops = (
        *protocol.program.ops,
        Op("IDEAL", ()),
        *(Op("H", (index,)) for index in range(protocol.output_count)),
    )
    return counts._replace(
        patches=count_gadgets(replace(protocol.program, ops=extended_ops)).patches,
        reactions=counts.reactions + bool(protocol.checks),
        idle=checked_counts.idle,
        crossings=checked_counts.crossings,
        exposed_patches=checked_counts.exposed_patches,
    )


def compute_unit_rates(
    name: str, input_error: FloatArray, costs: MachineCostModel, noise: str | None = None
) -> tuple[FloatArray, FloatArray]:
    """Return the error of a given output, and the acceptance of an attempt, at each distance."""
    failures = costs.compute_failures(count_unit_gadgets(name))
    return _combine_unit_failures(name, input_error, failures, noise)


def _combine_unit_failures(
    name: str, input_error: FloatArray, clifford_failures: FloatArray, noise: str | None
) -> tuple[FloatArray, FloatArray]:
    """Return the output error and the acceptance of the unit `name`."""
    failures = np.minimum(clifford_failures, 30)
    if name == CATALYSIS:  # it has no check
        return input_error - np.expm1(-failures), np.ones_like(input_error * failures)
    protocol, fractions = PROTOCOLS[name], UNDETECTED_FRACTIONS[name]
    undetected = dict(zip(MEASURED_NOISES, fractions, strict=True)).get(noise or "", max(fractions))
    accepted, any_wrong, one_wrong = protocol.compute_probabilities(np.minimum(input_error, 0.5))
    error = (any_wrong if protocol.makes_ccz else one_wrong) / accepted
    acceptance = accepted * np.exp(-failures * (1 - undetected))
    return error - np.expm1(-failures * undetected), acceptance


def find_factories(
    sources: Sequence[Factory], costs: MachineCostModel, error_range: tuple[float, float]
) -> tuple[list[Factory], list[Factory]]:
    """Return the chains for T states and for CCZ states, Pareto-optimal for their last stage.

    Only 15-to-1 feeds further distillation, since the outputs of the others fail together.
    Errors below `error_range` count as equal, and chains with errors above it are omitted.
    """
    min_error, max_error = error_range
    units = {name: _DistillationUnit(name, costs, min_error) for name in _UNIT_NAMES}

    def append_stages(feeds: list[Factory], names: list[str], limit: float) -> list[Factory]:
        return [chain for name in names for chain in units[name].extend_chains(feeds, limit)]

    feeds = new_feeds = _filter_pareto_optimal(sources, min_error)
    t_chains = list(sources)
    for _ in range(_MAX_LEVELS):
        chains = append_stages(new_feeds, ["15-to-1", "15-to-1-wide"], math.inf)
        t_chains += chains
        feeds = _filter_pareto_optimal([*feeds, *chains], min_error)
        if not (new_feeds := [f for f in feeds if len(f.stages) > len(new_feeds[0].stages)]):
            break
    ccz_chains = append_stages(feeds, ["8t-to-ccz", "8t-to-ccz-wide"], max_error)
    t_chains += append_stages(feeds, ["20-to-4"], max_error)
    t_chains += append_stages(_filter_pareto_optimal(ccz_chains, min_error), [CATALYSIS], max_error)
    return [chain for chain in t_chains if chain.error <= max_error], ccz_chains


def _find_pareto_indices(
    errors: FloatArray, volumes: FloatArray, min_error: float
) -> tuple[IntArray, IntArray]:
    """Return the rows and columns of the entries that none in their row beats in both values."""
    order = volumes.argsort(kind="stable")
    sorted_errors = errors[np.arange(len(errors))[:, np.newaxis], order]
    steps = np.floor(np.log(np.maximum(sorted_errors, min_error)) / _RESOLUTION)
    is_optimal = steps < 0
    is_optimal[:, 1:] &= steps[:, 1:] < np.minimum.accumulate(steps, axis=1)[:, :-1]
    return is_optimal.nonzero()[0], order[is_optimal]


def _filter_pareto_optimal(factories: Sequence[Factory], min_error: float) -> list[Factory]:
    errors, volumes = np.array([[[f.error for f in factories]], [[f.volume for f in factories]]])
    return [factories[i] for i in _find_pareto_indices(errors, volumes, min_error)[1].tolist()]


class _DistillationUnit:
    """The unit `name` on one machine, at the distances that matter for errors from `min_error`."""

    def __init__(self, name: str, costs: MachineCostModel, min_error: float) -> None:
        self.name, self.min_error = name, min_error
        self.protocol = None if name == CATALYSIS else PROTOCOLS[name]
        self.input_count, input_patches, self.output_count, leaving_patches = 1, 3, 2, 1
        if protocol := self.protocol:
            self.input_count = input_patches = len(protocol.parities)
            self.output_count = 1 if protocol.makes_ccz else protocol.output_count
            leaving_patches = 3 if protocol.makes_ccz else 1
        gadgets = count_unit_gadgets(name)
        seconds = costs.compute_runtime(gadgets)
        failures = costs.compute_failures(gadgets, seconds)
        rows = np.s_[: 1 + np.append(failures < min_error, True).argmax(), np.newaxis]
        self.seconds, self.failures = seconds[rows], failures[rows]
        self.qubits = gadgets.patches * PATCH_QUBITS[rows]
        growth_failures = costs.compute_growth_failures(gadgets.patches)[rows]
        self.input_growth_errors = growth_failures * input_patches / self.input_count
        self.leaving_errors = costs.leaving_failures[rows] * leaving_patches
        growth_seconds = input_patches * costs.compute_growth_seconds(gadgets.patches)
        self.volume = (PATCH_QUBITS * (gadgets.patches * seconds + growth_seconds))[rows]

    def extend_chains(self, feeds: Sequence[Factory], max_error: float) -> list[Factory]:
        """Return, for each distance, the Pareto-optimal chains of one of `feeds` and this unit."""
        if protocol := self.protocol:
            min_input_error = -1 if protocol.makes_ccz else self.min_error
            feeds = [feed for feed in feeds if min_input_error < feed.error < protocol.threshold]
        if not feeds:
            return []
        # Each array has a row for each distance, and a column for each feed.
        feed_errors, feed_volumes = np.array([(feed.error, feed.volume) for feed in feeds]).T
        input_errors, noise = feed_errors + self.input_growth_errors, feeds[0].noise
        errors, acceptance = _combine_unit_failures(self.name, input_errors, self.failures, noise)
        errors += self.leaving_errors
        volumes = (self.volume + self.input_count * feed_volumes) / acceptance / self.output_count

        # Omit a chain that a smaller distance would serve as well.
        is_useful = (self.failures < 1) & (errors <= max_error)
        is_useful[1:] &= (errors[1:] < 0.99 * errors[:-1]) & (errors[:-1] > self.min_error)
        is_saturated = self.failures[:, 0] < errors.min(axis=1) / 100
        is_useful[1:] &= ~np.logical_or.accumulate(is_saturated)[:-1, np.newaxis]
        rows, columns = _find_pareto_indices(errors, volumes, self.min_error)
        rows, columns = np.array([rows, columns])[:, is_useful[rows, columns]]

        by_distance = (DISTANCES[rows], self.qubits[rows, 0].astype(int), self.seconds[rows, 0])
        by_chain = (x[rows, columns] for x in (acceptance, errors, volumes))
        chains = []
        for column, *size, accepted, error, volume in zip(
            *(x.tolist() for x in (columns, *by_distance, *by_chain)), strict=True
        ):
            distance, qubits, seconds = size
            stage = FactoryStage(
                self.name, distance, qubits, seconds, accepted, self.output_count, error
            )
            chains.append(Factory((*feeds[column].stages, stage), volume, noise))
        return chains
