"""Cultivated T states, from published figures (Gidney, Shutty and Jones, arXiv:2409.17595)."""

from typing import NamedTuple

from ftqc.hardware.noise import TERM_NAMES, NoiseModel, NoiseRate, sum_rate

CORRECTION_FACTORS = {3: 1.5, 5: 8}
"""For each fault distance, the factor by which true T gates raise the error before the escape. The
published errors are those of an S state, doubled. 1.5 ± 0.4 is measured on the authors' circuit,
and 8 is quoted (arXiv:2512.23037, 2604.27058)."""
GRAFTED_DISTANCE = 15
"""The assumed distance of the patch that one attempt occupies, and that its state ends in."""


class PublishedCultivation(NamedTuple):
    """One row of the published table.

    Attributes:
        fault_distance: The fault distance of the cultivation circuit.
        p: The physical error rate of uniform noise.
        error: The error of an accepted state.
        discard: The fraction of attempts that are discarded.
        qubit_rounds: The cost of one accepted state, including the discarded attempts.
    """

    fault_distance: int
    p: float
    error: float
    discard: float
    qubit_rounds: int


_PUBLISHED_ROWS = (
    PublishedCultivation(3, 5e-4, 3.0e-7, 0.51, 4_434),
    PublishedCultivation(5, 5e-4, 4.3e-11, 0.90, 18_963),
    PublishedCultivation(3, 1e-3, 2.7e-6, 0.77, 8_071),
    PublishedCultivation(5, 1e-3, 2.1e-9, 0.99, 57_067),
)


def select_published_rows(noise: NoiseModel, corrected: bool = True) -> list[PublishedCultivation]:
    """Return the rows for the lowest published p that bounds every rate of `noise`.

    If `corrected`, the errors are multiplied by `CORRECTION_FACTORS`. Nothing is interpolated, and
    noise above the table gets no row.

    >>> from ftqc.hardware.noise import build_noise_model
    >>> models = [build_noise_model("uniform", p) for p in (1e-4, 7e-4, 2e-3)]
    >>> [row.p for model in models for row in select_published_rows(model)]
    [0.0005, 0.0005, 0.001, 0.001]
    """
    # The tolerance allows for a noise shape's rounding to nine digits.
    min_p = _compute_bounding_uniform_p(noise) * (1 - 1e-8)
    p = min((row.p for row in _PUBLISHED_ROWS if row.p >= min_p), default=None)
    return [
        row._replace(error=row.error * (CORRECTION_FACTORS[row.fault_distance] if corrected else 1))
        for row in _PUBLISHED_ROWS
        if row.p == p
    ]


def _compute_bounding_uniform_p(noise: NoiseModel) -> float:
    """Return a uniform p that gives each Pauli of each operation at least its rate in `noise`.

    The published circuits use CNOTs between neighbours. So a shuttle counts with each CNOT, and
    moves do not count. With native CZ, a step of H gates counts with every operation.
    """

    def get_max_rate(kind: str) -> float:
        """Return the rate of the most probable Pauli of the fault `kind`, plus its atom loss."""
        rate: NoiseRate = getattr(noise, kind)
        if isinstance(rate, tuple):
            return max(value for _, value in rate) + noise.get_loss_probability(kind)
        return rate / len(TERM_NAMES[kind]) + noise.get_loss_probability(kind)

    h_rate = max(get_max_rate("one_qubit"), get_max_rate("idle")) * (noise.native_gates == "cz")
    return max(
        3 * (get_max_rate("one_qubit") + h_rate),
        15 * (get_max_rate("two_qubit") + get_max_rate("shuttle") + h_rate),
        3 * (get_max_rate("idle") + get_max_rate("wait") + get_max_rate("spectator") + h_rate),
        sum_rate(noise.reset) + 2 * h_rate,
        sum_rate(noise.measure) + 3 * get_max_rate("after_measure") + 2 * h_rate,
    )
