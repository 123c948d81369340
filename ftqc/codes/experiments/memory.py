"""One memory experiment on a stabilizer code: its settings, its noisy round and its circuit.

The state is prepared perfectly, and is read out after a final, perfect syndrome measurement.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath
from typing import Any

import stim

from ftqc.codes import networks
from ftqc.codes.decoders import DECODER_BUILDERS, require_matching_edges, select_decoder
from ftqc.codes.distance import DistanceBounds, compute_distance
from ftqc.codes.experiments.correction_cycles import add_network_noise
from ftqc.codes.paulis import format_sparse
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.codes.time_steps import format_detector, join_circuits
from ftqc.hardware.noise import NOISELESS, NoiseModel, build_noise_model, check_probability
from ftqc.utils.messages import InputError, describe_unknown_name

NOISE_LEVELS = ("perfect", "noisy", "circuit")
_ERROR_CHANNELS = {"depolarizing": "DEPOLARIZE1", "x": "X_ERROR", "z": "Z_ERROR"}
_OBSERVABLE_SLICES = {"X": slice(0, None, 2), "Z": slice(1, None, 2), "both": slice(None)}
_MAX_CHECK_MEASUREMENTS = 1_000_000
_STATS_VERSION = 1
"""Part of every task's identity. Increment it if the same settings give different statistics."""


@dataclass(frozen=True)
class MemoryExperiment:
    """The settings of a memory experiment. `plan_memory` validates them and fills in defaults.

    Attributes:
        code: The code that stores the state.
        p: The physical error rate.
        level: `perfect` or `noisy` checks, or noise throughout the `circuit`.
        noise: The noise model at circuit level, and otherwise the kind of data errors.
        extraction: The kind of network at circuit level, and otherwise None.
        basis: The logical operators that must be preserved: X, Z or both.
        decoder: The decoder's name.
        rounds: The number of check rounds, or of correction cycles if each syndrome is confirmed.
    """

    code: StabilizerCode
    p: float
    level: str
    noise: str
    extraction: str | None
    basis: str
    decoder: str
    rounds: int

    @cached_property
    def distance(self) -> DistanceBounds:
        return _compute_basis_distance(self.code, self.basis)

    @property
    def observable_slice(self) -> slice:
        """The slice of `code.logicals` that `basis` selects as observables."""
        return _OBSERVABLE_SLICES[self.basis]

    @property
    def tolerated_fault_count(self) -> int:
        """The number of faults that syndrome confirmation tolerates."""
        return (
            0 if self.level == "perfect" else networks.count_tolerated_faults(self.distance.lower)
        )

    @property
    def uses_spacetime_matching(self) -> bool:
        """Whether all rounds are matched together, rather than each syndrome confirmed."""
        return self.decoder == "matching" and self.extraction != "cat"

    def build_network(self) -> networks.ExtractionNetwork:
        """Return one round of syndrome extraction, with noise."""
        n = self.code.n
        if self.extraction:
            network = networks.build_extraction_network(
                self.code, self.extraction, self.tolerated_fault_count
            )
            return add_network_noise(network, n, build_noise_model(self.noise, self.p))
        model = NoiseModel(measure=self.p) if self.level == "noisy" else NOISELESS
        data_noise = stim.Circuit(
            f"{_ERROR_CHANNELS[self.noise]}({self.p!r}) {' '.join(map(str, range(n)))}"
        )
        network = add_network_noise(networks.build_direct_network(self.code), n, model)
        return replace(network, coupling=data_noise + network.coupling)

    def build_circuit(self) -> stim.Circuit:
        """Return the whole experiment, with detectors and observables.

        The network must have one measurement record per check.
        """
        code, network = self.code, self.build_network()
        check_count = len(code.stabilizers)
        perfect_round = networks.build_direct_network(code).coupling
        # A CSS code's checks in the other basis give no information to a matching in this basis.
        ignored_basis = "" if "M" in code.bases else {"X": "Z", "Z": "X", "both": ""}[self.basis]
        detectors = stim.Circuit(
            "\n".join(
                format_detector([index, index - check_count], check_count)
                for index, basis in enumerate(code.bases)
                if basis != ignored_basis
            )
        )
        observables = stim.Circuit(
            "\n".join(
                f"OBSERVABLE_INCLUDE({index}) {format_sparse(logical).replace('*', ' ')}"
                for index, logical in enumerate(code.logicals[self.observable_slice])
            )
        )
        noisy_round = join_circuits(network.preparation, network.coupling) + detectors
        readout = observables
        if self.level != "perfect":
            readout = perfect_round + detectors + observables
        return join_circuits(perfect_round + observables, *[noisy_round] * self.rounds, readout)

    def to_metadata(self) -> dict[str, Any]:
        """Return the `json_metadata` of this experiment's rows in a sinter CSV."""
        return {
            "version": _STATS_VERSION,
            "code": "+".join(PurePath(part).name for part in self.code.name.split("+")),
            "code_hash": self.code.digest(),
            "d": self.distance.lower,
            "d_exact": self.distance.is_exact,
            "p": self.p,
            "level": self.level,
            "noise": self.noise,
            "extraction": self.extraction,
            "basis": self.basis,
            "rounds": self.rounds,
        }


def _compute_basis_distance(code: StabilizerCode, basis: str) -> DistanceBounds:
    """Return the distance in `basis`. For a CSS code, only errors in the other basis count."""
    return compute_distance(code, {"X": "Z", "Z": "X"}.get(basis) if code.is_css else None)


def plan_memory(
    code: StabilizerCode,
    p: float,
    *,
    level: str = "perfect",
    errors: str | None = None,
    noise: str | None = None,
    extraction: str | None = None,
    basis: str | None = None,
    decoder: str = "auto",
    rounds: int | None = None,
) -> MemoryExperiment:
    """Return the experiment for `code` at error rate `p`, with defaults that suit the code.

    The keyword arguments are the options of `ftqc code-memory`. Invalid or incompatible values
    raise `InputError`.
    """
    errors = errors and errors.lower()
    basis = basis and {"x": "X", "z": "Z"}.get(basis, basis)
    for kind, name, valid_names in (
        ("level", level, NOISE_LEVELS),
        ("kind of errors", errors, _ERROR_CHANNELS),
        ("extraction", extraction, networks.EXTRACTION_KINDS),
        ("basis", basis, _OBSERVABLE_SLICES),
        ("decoder", decoder, ("auto", "postselect", *DECODER_BUILDERS)),
    ):
        if name is not None and name not in valid_names:
            raise InputError(describe_unknown_name(kind, name, valid_names))
    check_probability(p, "the error rate p")
    if not code.k:
        raise InputError(f"{code.name}: the code has no logical qubit to store (k=0)")
    if level == "circuit" and errors:
        raise InputError(
            f"errors={errors!r} requires level='perfect' or 'noisy', got level={level!r}: "
            "set noise instead"
        )
    if level != "circuit" and (noise or extraction):
        setting = f"noise={noise!r}" if noise else f"extraction={extraction!r}"
        raise InputError(f"{setting} requires level='circuit', got level={level!r}")
    max_rounds = 1 if level == "perfect" else _MAX_CHECK_MEASUREMENTS // len(code.stabilizers)
    if rounds is not None and not 1 <= rounds <= max_rounds:
        allowed_range = "1" if max_rounds == 1 else f"from 1 to {max_rounds:,}"
        raise InputError(
            f"{code.name}: rounds must be {allowed_range} at level={level!r}, got {rounds}"
        )
    if basis is None:
        has_phase_errors = errors == "z" or (
            errors != "x" and "Z" not in code.bases and code.is_css
        )
        basis = "X" if has_phase_errors else "Z"
    d = _compute_basis_distance(code, basis).lower
    if decoder == "auto":
        decoder = "postselect" if d == 2 else select_decoder(code, prefer_matching=d > 2)
    if decoder == "matching":
        require_matching_edges(code)
    if level == "circuit" and extraction is None:
        is_ancilla_safe = (
            code.structure.gate_order or max(pauli.weight for pauli in code.stabilizers) < 4
        )
        extraction = (
            "ancilla" if is_ancilla_safe and decoder in ("matching", "postselect") else "cat"
        )
    noise = noise or errors or ("uniform" if level == "circuit" else "depolarizing")
    experiment = MemoryExperiment(
        code, float(p), level, noise, extraction, basis, decoder, rounds or 1
    )
    if rounds is None and experiment.uses_spacetime_matching and level != "perfect":
        return replace(experiment, rounds=min(d, max_rounds))
    return experiment
