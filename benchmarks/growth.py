"""Test whether a magic state needs d rounds of syndrome extraction between growth and use.

A perfect small patch grows to distance d, and runs some rounds. It is then the target of a
transversal CNOT, and is measured, as in a T gate. The data patch runs on for d rounds. Each basis
is decoded by matching on the path of its reliable product.
"""

import sys

import numpy as np
import pymatching
import stim

from ftqc.compiler.gadgets.noise import add_noise
from ftqc.compiler.gadgets.patch import Patch
from ftqc.hardware.noise import build_noise_model

MAGIC, DATA = 0, 1
"""The indices of the two patches."""
type Site = tuple[int, int]


class GrowthExperiment:
    """Two patches that share the corner (0, 0), with detectors in one basis."""

    def __init__(self, basis: str, full_patch: Patch) -> None:
        self.circuit = stim.Circuit()
        self.basis = basis
        self.full_patch = full_patch
        self.record_count = 0
        self.expected_records: dict[tuple[int, Site], list[int] | None] = {}
        """For each patch and check, the records that fix its value, or None if it is random."""

    def get_qubit_indices(self, patch_index: int, sites: list[Site]) -> list[int]:
        offset = patch_index * len(self.full_patch.sites)
        return [offset + self.full_patch.qubit_by_site[site] for site in sites]

    def append_gate(self, name: str, patch_index: int, sites: list[Site]) -> None:
        self.circuit.append(name, self.get_qubit_indices(patch_index, sites))

    def measure_sites(self, basis: str, patch_index: int, sites: list[Site]) -> dict[Site, int]:
        """Measure `sites` in `basis`, and return the index of each site's record."""
        self.append_gate(f"M{basis}", patch_index, sites)
        self.record_count += len(sites)
        return dict(
            zip(sites, range(self.record_count - len(sites), self.record_count), strict=True)
        )

    def append_annotation(self, name: str, records: list[int], *arguments: int) -> None:
        targets = [stim.target_rec(record - self.record_count) for record in records]
        self.circuit.append(name, targets, arguments)

    def get_check_supports(self, patch: Patch) -> dict[Site, list[Site]]:
        """Map the ancilla site of each check in the experiment's basis to its data sites."""
        return {
            patch.sites[check.ancilla]: [patch.sites[qubit] for qubit in check.support]
            for check in patch.checks
            if check.basis == self.basis
        }

    def append_round(self, patch_index: int, patch: Patch) -> None:
        """Append a round of syndrome extraction, with a detector for each deterministic check."""
        ancillas = {
            basis: [patch.sites[check.ancilla] for check in patch.checks if check.basis == basis]
            for basis in "XZ"
        }
        for basis, sites in ancillas.items():
            self.append_gate(f"R{basis}", patch_index, sites)
        for cnot_step in range(4):
            self.circuit.append("TICK")
            for check in patch.checks:
                if (qubit := check.cnot_partners[cnot_step]) is not None:
                    pair = [patch.sites[check.ancilla], patch.sites[qubit]]
                    self.append_gate("CX", patch_index, pair if check.basis == "X" else pair[::-1])
        self.circuit.append("TICK")
        results = {
            basis: self.measure_sites(basis, patch_index, sites)
            for basis, sites in ancillas.items()
        }
        for site, record in results[self.basis].items():
            previous_records = self.expected_records.get((patch_index, site))
            if previous_records is not None:
                self.append_annotation("DETECTOR", [record, *previous_records])
            self.expected_records[patch_index, site] = [record]
        self.circuit.append("TICK")

    def grow_patch(self, small_patch: Patch) -> None:
        """Grow the magic state from `small_patch` to the full patch.

        New qubits start in |+> on the side of the logical X, and in |0> on that of the logical Z.
        """
        new_sites = [
            site
            for site in list_data_sites(self.full_patch)
            if site not in small_patch.qubit_by_site
        ]
        bases = {(x, y): "X" if x <= y else "Z" for x, y in new_sites}
        for basis in "XZ":
            self.append_gate(
                f"R{basis}", MAGIC, [site for site in new_sites if bases[site] == basis]
            )
        old_checks = self.get_check_supports(small_patch)
        for site, support in self.get_check_supports(self.full_patch).items():
            old_support = [data_site for data_site in support if data_site not in bases]
            is_deterministic = all(
                bases.get(data_site, self.basis) == self.basis for data_site in support
            )
            is_deterministic &= sorted(old_support) == sorted(old_checks.get(site, []))
            self.expected_records[MAGIC, site] = (
                self.expected_records.get((MAGIC, site), []) if is_deterministic else None
            )

    def measure_patch(self, patch_index: int) -> None:
        """Measure the data qubits, and append the final detectors and the observable."""
        results = self.measure_sites(self.basis, patch_index, list_data_sites(self.full_patch))
        for site, support in self.get_check_supports(self.full_patch).items():
            self.append_annotation(
                "DETECTOR", [*map(results.get, support), *self.expected_records[patch_index, site]]
            )
        edge = [site for site in results if site["XZ".index(self.basis)] == 1]
        self.append_annotation("OBSERVABLE_INCLUDE", [results[site] for site in edge], 0)

    def flush_noisy_circuit(self, p: float) -> stim.Circuit:
        """Return the operations appended since the last call, with noise `p` on their qubits."""
        segment, self.circuit = self.circuit, stim.Circuit()
        return add_noise(segment, build_noise_model("uniform", p)) if p else segment


def list_data_sites(patch: Patch) -> list[Site]:
    return list(patch.sites[: len(patch.data_qubits)])


def build_growth_circuit(basis: str, start: int, d: int, rounds: int, p: float) -> stim.Circuit:
    """Return the experiment that grows from distance `start` to `d`, then runs `rounds` rounds."""
    small_patch, full_patch = Patch(start), Patch(d)
    experiment = GrowthExperiment(basis, full_patch)
    for patch_index, patch in ((MAGIC, small_patch), (DATA, full_patch)):
        experiment.append_gate(f"R{basis}", patch_index, list_data_sites(patch))
        experiment.append_round(patch_index, patch)
    circuit = experiment.flush_noisy_circuit(0)

    experiment.grow_patch(small_patch)
    for _ in range(rounds):
        experiment.append_round(MAGIC, full_patch)
    circuit += experiment.flush_noisy_circuit(p)
    experiment.append_round(DATA, full_patch)
    circuit += experiment.flush_noisy_circuit(p)

    for site in list_data_sites(full_patch):
        experiment.circuit.append(
            "CX",
            experiment.get_qubit_indices(DATA, [site])
            + experiment.get_qubit_indices(MAGIC, [site]),
        )
    experiment.circuit.append("TICK")
    # The CNOT multiplies both X checks onto the DATA patch, and both Z checks onto the MAGIC patch.
    measured_patch = DATA if basis == "X" else MAGIC
    for site in experiment.get_check_supports(full_patch):
        experiment.expected_records[measured_patch, site] = (
            experiment.expected_records[DATA, site] + experiment.expected_records[MAGIC, site]
        )
    circuit += experiment.flush_noisy_circuit(p)
    for _ in range(d if measured_patch == DATA else 0):
        experiment.append_round(DATA, full_patch)
    experiment.measure_patch(measured_patch)
    return circuit + experiment.flush_noisy_circuit(p)


def sample_failure_rate(
    basis: str, start: int, d: int, rounds: int, p: float, shot_count: int
) -> float:
    circuit = build_growth_circuit(basis, start, d, rounds, p)
    model = circuit.detector_error_model(decompose_errors=True)
    sampler = circuit.compile_detector_sampler(seed=rounds)
    events, flips = sampler.sample(shot_count, separate_observables=True, bit_packed=True)
    matching = pymatching.Matching.from_detector_error_model(model)
    predicted = matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
    return float(np.mean(predicted != flips))


def main() -> None:
    shot_count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    for start, d, p in ((3, 11, 1e-3), (5, 11, 1e-3), (7, 13, 2e-3)):
        for basis in "XZ":
            rates = {
                rounds: sample_failure_rate(basis, start, d, rounds, p, shot_count)
                for rounds in (1, 3, d)
            }
            summary = ", ".join(f"{rate:.2g} after {rounds}" for rounds, rate in rates.items())
            print(f"from {start} to {d}, p={p:g}, {basis}: {summary}", flush=True)


if __name__ == "__main__":
    main()
