"""Inject a magic state: the data qubits start in |0> or |+>, and one qubit is rotated.

Hook injection (Gidney, arXiv:2302.12292) supplies the factories. The data qubits start in |+> on
one side of the diagonal and in |0> on the other. Half-way through the first round, one Z ancilla
holds the parity of two qubits that represents the logical Z, so rotating that ancilla rotates the
logical qubit. The patch then grows along the same diagonal.

Centre injection is for exported circuits. The central data qubit starts in the T state, before
ordinary rounds. Stim can then treat that qubit as an open input, and so count the faults of the
true T state in a whole program. Hook injection has no such input.
"""

from collections.abc import Iterable, Mapping
from typing import Literal

import stim

from ftqc.compiler.gadgets.noise import IDEAL_TAG, add_noise
from ftqc.compiler.gadgets.patch import Basis, CnotOrder, Patch, Site
from ftqc.hardware.noise import NoiseModel
from ftqc.utils.messages import InputError

INJECTION_DISTANCE = 5
POSTSELECTED_ROUNDS = 2
"""The number of initial rounds in which any detection event discards the attempt."""

_HOOK_SITE: Site = (2, 2)
_FIRST_ROUND_ORDER: CnotOrder = ((1, -1), (-1, -1), (1, 1), (-1, 1))
"""The CNOT order of both X and Z checks in the first round. It aligns the hook with the logical Z,
and delays the X checks that would disturb the hook until after the rotation."""


def _get_hook_bases(patch: Patch) -> dict[Site, Basis]:
    """Return the basis in which hook injection prepares each data qubit of `patch`."""
    data_sites = patch.sites[: len(patch.data_qubits)]
    return {(x, y): "X" if x <= y or (x, y) == (3, 1) else "Z" for x, y in data_sites}


def get_centre_bases(patch: Patch) -> dict[Site, Basis]:
    """Return the basis in which centre injection prepares each data qubit of `patch`.

    The centre starts in |+>, for the T gate. The wedges about the logical X are in |+> and those
    about the logical Z in |0>, so both logical operators start with their values on the centre.

    >>> "".join(get_centre_bases(Patch(3)).values())
    'XXZZXZZXX'
    """
    d, data_sites = patch.distance, patch.sites[: len(patch.data_qubits)]

    def is_plus(x: int, y: int) -> bool:
        # Of the two diagonals, the one that completes this layout's X checks on the boundary.
        on_diagonal = x + y == 2 * d if patch.mirrored else x == y
        return abs(x - d) < abs(y - d) or on_diagonal

    return {(x, y): "X" if is_plus(x, y) else "Z" for x, y in data_sites}


def get_centre_qubit(patch: Patch) -> int:
    return patch.qubit_by_site[patch.distance, patch.distance]


def find_deterministic_checks(patch: Patch) -> set[Site]:
    """Return the sites of the ancillas whose first result is fixed by centre injection.

    >>> sorted(find_deterministic_checks(Patch(3)))
    [(0, 4), (2, 0), (4, 6), (6, 2)]
    """
    sites, bases = patch.sites, get_centre_bases(patch)
    del bases[sites[get_centre_qubit(patch)]]
    return {
        sites[check.ancilla]
        for check in patch.checks
        if _are_prepared_in(check.basis, (sites[qubit] for qubit in check.support), bases)
    }


def _are_prepared_in(basis: Basis, sites: Iterable[Site], bases: Mapping[Site, Basis]) -> bool:
    """Return whether `bases` prepares all `sites` in `basis`, so that their parity is known."""
    return all(bases.get(site) == basis for site in sites)


def build_injection_circuit(
    state: Literal["X", "Y"],
    noise: NoiseModel,
    distance: int,
    initial_distance: int = INJECTION_DISTANCE,
) -> stim.Circuit:
    """Return a noisy hook injection of `state`, which ends with a noiseless check.

    The patch is injected at `initial_distance`, grows to `distance`, and then runs `distance`
    rounds. Detectors have coordinates (x, y, round).

    Stim has no T gate, so the rotation is I for the state `X` and S for `Y`. A fault either adds pi
    to the angle or negates it, so a T state's infidelity is the mean of their two error rates.
    """
    initial_patch, final_patch = Patch(initial_distance), Patch(distance)
    if initial_distance > distance:
        raise InputError(
            f"a patch injected at distance {initial_distance} cannot grow to distance {distance}"
        )
    writer = _InjectionWriter(final_patch)
    hook_patch = Patch(initial_distance, _FIRST_ROUND_ORDER, _FIRST_ROUND_ORDER)
    writer.write_round(hook_patch, "S" if state == "Y" else "I")
    for patch in [initial_patch] * (POSTSELECTED_ROUNDS - 1) + [final_patch] * distance:
        writer.write_round(patch)
    writer.write_final_checks(state)
    return add_noise(writer.circuit, noise)


class _InjectionWriter:
    """Writes rounds of patches that share the corner (0, 0), on the qubits of `final_patch`."""

    def __init__(self, final_patch: Patch) -> None:
        self.circuit, self._final_patch, self._round_index = stim.Circuit(), final_patch, 0
        self._bases = _get_hook_bases(final_patch)
        self._live_sites: set[Site] = set()
        self._previous_checks: dict[Site, tuple[int, set[Site]]] = {}
        for qubit, site in enumerate(final_patch.sites):
            self.circuit.append("QUBIT_COORDS", [qubit], site)

    def _append_gate(self, gate: str, sites: list[Site]) -> None:
        self.circuit.append(gate, [self._final_patch.qubit_by_site[site] for site in sites])

    def write_round(self, patch: Patch, rotation: str | None = None) -> None:
        """Write one round of `patch`, with any `rotation` gate on the hook ancilla in mid-round."""
        sites, circuit = patch.sites, self.circuit
        new_sites = [
            sites[qubit] for qubit in patch.data_qubits if sites[qubit] not in self._live_sites
        ]
        ancillas = {
            basis: [sites[check.ancilla] for check in patch.checks if check.basis == basis]
            for basis in "XZ"
        }
        for basis, ancilla_sites in ancillas.items():
            data_sites = [site for site in new_sites if self._bases[site] == basis]
            self._append_gate(f"R{basis}", ancilla_sites + data_sites)
        for cnot_step in range(4):
            circuit.append("TICK")
            if rotation and cnot_step == 2:
                self._append_gate(rotation, [_HOOK_SITE])
                circuit.append("TICK")
            pairs = (
                (sites[check.ancilla], sites[qubit])[:: 1 if check.basis == "X" else -1]
                for check in patch.checks
                if (qubit := check.cnot_partners[cnot_step]) is not None
            )
            self._append_gate("CX", [site for pair in pairs for site in pair])
        circuit.append("TICK")
        for basis, ancilla_sites in ancillas.items():
            self._append_gate(f"M{basis}", ancilla_sites)
        self._write_detectors(patch)
        self._live_sites.update(new_sites)

    def _write_detectors(self, patch: Patch) -> None:
        """Write a detector for each check of `patch` whose value is deterministic.

        That requires its old qubits to be the support of the previous check at its site, and its
        new qubits to be prepared in its basis.
        """
        record_count = self.circuit.num_measurements
        for record, check in enumerate(patch.checks, record_count - len(patch.checks)):
            site = patch.sites[check.ancilla]
            support = {patch.sites[qubit] for qubit in check.support}
            *previous_records, previous_support = self._previous_checks.get(site, (set(),))
            new_sites = support - self._live_sites
            was_measured = support - new_sites == previous_support
            if was_measured and _are_prepared_in(check.basis, new_sites, self._bases):
                targets = [
                    stim.target_rec(index - record_count) for index in (record, *previous_records)
                ]
                self.circuit.append("DETECTOR", targets, (*site, self._round_index))
            self._previous_checks[site] = (record, support)
        self.circuit.append("TICK")
        self._round_index += 1

    def write_final_checks(self, state: str) -> None:
        """Measure the stabilizers and the logical operator of `state`, without noise.

        The logical operator runs along the edges that meet at the corner (0, 0).
        """
        final_patch = self._final_patch

        def build_pauli(basis: str, qubits: list[int]) -> stim.PauliString:
            return stim.PauliString("*".join(f"{basis}{qubit}" for qubit in qubits))

        column, row = (
            [qubit for qubit in final_patch.data_qubits if final_patch.sites[qubit][axis] == 1]
            for axis in (0, 1)
        )
        logical = build_pauli("X", column) * (build_pauli("Z", row) * 1j if state == "Y" else 1)
        stabilizers = [build_pauli(check.basis, check.support) for check in final_patch.checks]
        for operator in (logical, *stabilizers):
            self.circuit.append("MPP", stim.target_combined_paulis(operator), tag=IDEAL_TAG)
        self.circuit.append(
            "OBSERVABLE_INCLUDE", [stim.target_rec(-len(final_patch.checks) - 1)], 0
        )
        self._write_detectors(final_patch)
