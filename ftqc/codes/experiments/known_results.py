"""Named memory experiments, each of which reproduces a known result."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class ReproductionStudy(NamedTuple):
    """A sweep that samples every code at every error rate, in every variant.

    Attributes:
        expected: The known result and its source, for display only.
        codes: Catalogue names.
        error_rates: The values of p.
        settings: The keyword arguments of `plan_memory` that all points share.
        max_shots: The shot limit of each point.
        max_errors: The failure count at which a point stops.
        variants: Further keyword arguments of `plan_memory`, one set for each curve of a code.
    """

    expected: str
    codes: Sequence[str]
    error_rates: Sequence[float]
    settings: Mapping[str, Any]
    max_shots: int
    max_errors: int
    variants: Sequence[Mapping[str, Any]] = ({},)


STUDIES = {
    "repetition": ReproductionStudy(
        "failures fall by the same factor with each step in distance (theory)",
        [f"repetition-{d}" for d in (3, 5, 7, 9, 11)],
        (0.01, 0.015, 0.02),
        {"level": "circuit", "rounds": 11},
        max_shots=2_000_000,
        max_errors=1000,
    ),
    "surface-perfect": ReproductionStudy(
        "a threshold of 10.3% for bit flips, in the limit of large codes (quoted)",
        [f"planar-{d}" for d in (9, 13, 17, 21)],
        (0.095, 0.099, 0.103, 0.107, 0.111),
        {"level": "perfect", "errors": "x"},
        max_shots=50_000,
        max_errors=50_000,
    ),
    "surface-circuit": ReproductionStudy(
        "a threshold of about 1%, which depends on the circuit and the noise model (quoted)",
        [f"rotated-{d}" for d in (3, 5, 7, 9)],
        (0.003, 0.005, 0.006, 0.007, 0.008, 0.009, 0.01),
        {"level": "circuit"},
        max_shots=100_000,
        max_errors=4000,
    ),
    "five-qubit": ReproductionStudy(
        "failures in proportion to p² with cat states, and to p with one ancilla (theory)",
        ["five-qubit"],
        (2.5e-5, 5e-5, 1e-4, 2e-4),
        {"level": "circuit", "basis": "both"},
        max_shots=20_000_000,
        max_errors=500,
        variants=({"extraction": "cat"}, {"extraction": "ancilla"}),
    ),
    "concatenated-steane": ReproductionStudy(
        "a threshold of 6.46% for bit flips, where one level leaves the rate unchanged (computed)",
        ["steane", "steane+steane", "steane+steane+steane"],
        (0.03, 0.045, 0.057, 0.061, 0.065, 0.069, 0.073, 0.09),
        {"level": "perfect", "errors": "x"},
        max_shots=100_000,
        max_errors=10_000,
    ),
}
