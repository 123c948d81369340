"""Cultivation at p=1e-3, changed step by step into the papers' setting: `cultivation.py [SHOTS]`.

The papers are Sahay et al. (arXiv:2509.05212) and Mehta et al. (arXiv:2610.06828), who share one
circuit. A noisy round stands in for its unitary growth after postselection. All rows have a
physical CCZ gate. The last row shows what later rounds add to ftqc's own error. At the end,
importance sampling is checked against direct sampling.
"""

import re
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import stim

from ftqc.compiler.gadgets.patch import Patch, count_patch_qubits
from ftqc.hardware.noise import build_noise_model
from ftqc.magic.cultivation.circuit import (
    HANDOFF_TAG,
    IDEAL_READOUT,
    CultivationVariant,
    build_cultivation_circuit,
)
from ftqc.magic.cultivation.cultivate import compute_fault_series
from ftqc.magic.cultivation.escape import EscapeSimulator
from ftqc.magic.cultivation.faults import find_faults
from ftqc.magic.cultivation.matching_graphs import GapDecoder
from ftqc.utils.arrays import BoolArray, FloatArray

P = 1e-3
CUTS = np.append(0, np.linspace(0.4, 0.99, 60))
ACCEPTED_FRACTIONS = (0.85, 0.69, 0.5)
"""The fractions of escapes that are accepted, at the points where the papers give an error."""
Steps = list[str]


class NoDetectionPostselector(EscapeSimulator):
    """At every cut, accepts only the escapes in which no detector of a noisy round fires."""

    def apply_cuts(self, events: BoolArray, cuts: FloatArray) -> BoolArray:
        noisy_detectors = np.hstack(
            [gap.graph.detectors[: gap.graph.noisy_node_count] for gap in self.gap_decoders]
        )
        return np.tile(~events[:, noisy_detectors].any(axis=1), (len(cuts), 1)).T


class CultivationSetting(NamedTuple):
    """The circuit and decoder of one row. Each of `edits` rewrites the circuit's time steps."""

    proxy: bool = False
    edits: tuple[Callable[[Steps, int], Iterator[str]], ...] = ()
    correlated: bool = True
    distance: int = 11
    rounds: int = 6
    later_rounds: int = 0
    reads_readout: bool = False
    escape: type[EscapeSimulator] = EscapeSimulator


def _find_reset_qubits(step: str) -> set[int]:
    target_lists = re.findall(r"^RX? (.*)", step, re.MULTILINE)
    return {int(qubit) for targets in target_lists for qubit in targets.split()}


def _format_idle_noise(qubits: set[int], repeat_count: int = 1) -> str:
    return f"DEPOLARIZE1({P}) {' '.join(map(str, sorted(qubits)))}\n" * repeat_count


def simplify_ccz_noise(steps: Steps, _: int) -> Iterator[str]:
    """Remove each CCZ gate's noise, except for the channel on all three qubits."""
    return (re.sub(r"II\[.*\n.*\n", "", step) for step in steps)


def insert_h_steps(steps: Steps, qubit_count: int) -> Iterator[str]:
    """Add the noise of a step of H gates before each measurement and after each reset.

    Under uniform noise, that step is as noisy as an idle one. The encoder already has such a step,
    and ftqc's GHZ states idle for longer than the papers take to prepare theirs.
    """
    patch = set(range(qubit_count))
    for index, step in enumerate(steps):
        before = _format_idle_noise(patch) if re.search(r"^MX?\(", step, re.MULTILINE) else ""
        after = _format_idle_noise(patch) if index > 1 and _find_reset_qubits(step) & patch else ""
        yield before + step + after


def separate_reset_steps(steps: Steps, qubit_count: int) -> Iterator[str]:
    """Add the idle noise of resetting the ancillas in a separate step.

    An idle step precedes the escape, and the new data qubits idle for two more steps before their
    ancillas are reset.
    """
    patch = set(range(qubit_count))
    data = set(range((qubit_count + 1) // 2))
    is_escaping = False
    for index, step in enumerate(steps):
        if HANDOFF_TAG in step:
            step, is_escaping = _format_idle_noise(patch) + step, True
        elif (
            index > 1
            and (reset := _find_reset_qubits(step) & patch)
            and re.search(r"^CX", step, re.MULTILINE)
        ):
            step += _format_idle_noise(patch - reset) + _format_idle_noise(data, 2 * is_escaping)
        yield step


def iter_settings() -> Iterator[tuple[str, CultivationSetting]]:
    """Yield each row's label and setting. A label with "+" modifies the previous row."""
    setting = CultivationSetting()
    yield "Ours", setting
    yield "+ the proxy", (setting := setting._replace(proxy=True))
    for name, edit in (
        ("a CCZ fails like one gate", simplify_ccz_noise),
        ("steps of H gates", insert_h_steps),
        ("stages do not overlap", separate_reset_steps),
    ):
        yield f"+ {name}", (setting := setting._replace(edits=(*setting.edits, edit)))
    yield "+ uncorrelated matching", (setting := setting._replace(correlated=False))
    yield (
        "+ a noisy round after postselection (Mehta)",
        (setting := setting._replace(later_rounds=1)),
    )
    yield "+ d=7 for 3 rounds", (setting := setting._replace(distance=7, rounds=3))
    yield (
        "That, discarding if any detector fires (Mehta)",
        setting._replace(escape=NoDetectionPostselector),
    )
    yield "That, with the readout in the confidence (Sahay)", setting._replace(reads_readout=True)
    yield "Ours, with four noisy rounds after postselection", CultivationSetting(later_rounds=4)


def format_row(setting: CultivationSetting, shot_count: int) -> str:
    """Simulate `setting`, and return its attempts per escape, error floor and output errors."""
    rounds = setting.rounds + setting.later_rounds
    circuit = build_cultivation_circuit(
        build_noise_model("uniform", P), CultivationVariant(True, setting.distance, rounds)
    )
    steps = f"{circuit}\n".split("TICK\n")
    for edit in setting.edits:
        steps = list(edit(steps, count_patch_qubits(setting.distance)))
    faults = find_faults(stim.Circuit("TICK\n".join(steps)), Patch(setting.distance))
    late_detector_count = (setting.later_rounds + 1) * (setting.distance**2 - 1)
    for coordinates in faults.escape_detectors[-late_detector_count:]:
        coordinates[2] = IDEAL_READOUT
    rng = np.random.default_rng(1)
    postselection = compute_fault_series(faults, 0, 2 * shot_count, rng, setting.proxy).evaluate()
    escape = setting.escape(faults, postselection, setting.proxy)
    escape.use_correlations = setting.correlated
    if setting.reads_readout:
        graphs = (gap.graph for gap in escape.gap_decoders)
        escape.gap_decoders = [
            GapDecoder(graph._replace(noisy_node_count=len(graph.detectors))) for graph in graphs
        ]
    result = escape.sample(CUTS, shot_count, rng)
    cut_indices = dict.fromkeys(
        abs(result.acceptances - fraction).argmin() for fraction in ACCEPTED_FRACTIONS
    )
    cuts = (
        f"{result.errors[index]:.1e} ± {result.standard_errors[index]:.0e} "
        f"({result.acceptances[index]:.0%})"
        for index in cut_indices
    )
    return f"{1 / postselection.acceptance:.2f}; {postselection.floor:.1e}; {'; '.join(cuts)}"


def compare_with_stim(shot_count: int) -> Iterator[str]:
    """Yield the error at each cut, by importance sampling and by direct sampling with Stim.

    The circuit is the proxy at p=4e-3 and d=7 for 3 rounds, where each cut has failing shots.
    """
    circuit = build_cultivation_circuit(
        build_noise_model("uniform", 4e-3), CultivationVariant(True, 7, 3)
    )
    faults, rng = find_faults(circuit, Patch(7)), np.random.default_rng(1)
    postselection = compute_fault_series(faults, 2, shot_count // 10, rng, True).evaluate()
    escape = EscapeSimulator(faults, postselection, True)
    cuts = np.array([0, 0.5, 0.8, 0.99])
    postselected_count = len(faults.postselected_detectors)
    sampler = circuit.compile_detector_sampler(seed=1)
    accepted_counts, failure_counts = np.zeros((2, len(cuts)))
    for _ in range(10):
        events, flips = sampler.sample(shot_count, separate_observables=True)
        is_postselected = ~events[:, :postselected_count].any(axis=1)
        events, flips = events[is_postselected, postselected_count:], flips[is_postselected]
        is_accepted = escape.apply_cuts(events, cuts)
        accepted_counts += is_accepted.sum(axis=0)
        infidelities = escape.compute_infidelities(events, np.hstack([flips, flips & False]))
        failure_counts += infidelities @ is_accepted
    _, errors, standard_errors = escape.sample(cuts, shot_count // 2, rng)
    for index, cut in enumerate(cuts):
        failure_count, accepted_count = failure_counts[index], accepted_counts[index]
        direct = f"{failure_count / accepted_count:.2e} ± {failure_count**0.5 / accepted_count:.0e}"
        weighted = f"{errors[index]:.2e} ± {standard_errors[index]:.0e}"
        yield f"Cut {cut:g}: importance sampling {weighted}, direct {direct}"


def main() -> None:
    shot_count = int(sys.argv[1]) if sys.argv[1:] else 100_000
    print("Attempts per escape; the error floor; then errors (fraction of escapes accepted)")
    for name, setting in iter_settings():
        print(f"{name}: {format_row(setting, shot_count)}", flush=True)
    print(*compare_with_stim(shot_count), sep="\n")


if __name__ == "__main__":
    main()
