"""Fold-transversal cultivation at fault distance 3, after Sahay et al. (arXiv:2509.05212).

A T state is encoded in a distance-3 patch, which half a round turns into the unrotated code. There
the logical (X+Y)/√2 is X on the diagonal, between T gates, with CZ between mirror images. Two GHZ
states measure it, and one more round follows. Any detection event so far discards the attempt.
In the escape, half a round makes a distance-5 patch, and further rounds grow that from its corner.

Controlling a CZ takes a CCZ gate. A machine that has none builds it from CNOTs and T gates.

Stim has neither T nor CCZ. A T gate is written as a tagged S, and a CCZ as a tagged annotation, so
Stim runs the proxy: the same faults on a circuit that cultivates the +1 eigenstate of Y.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations, product
from typing import NamedTuple

import stim

from ftqc.compiler.gadgets.noise import IDEAL_TAG, add_noise
from ftqc.compiler.gadgets.patch import BASES, Basis, Patch, Site, count_patch_qubits
from ftqc.hardware.noise import NoiseModel, sum_rate

DEFAULT_ESCAPE_DISTANCE = 11
DEFAULT_ESCAPE_ROUNDS = 6
_PHYSICAL_CCZ_NOTE = (
    "Cultivation assumes long-range gates, and a physical CCZ gate that takes one step and fails "
    "like four two-qubit gates."
)
_BUILT_CCZ_NOTE = (
    "Cultivation assumes long-range gates. Its CCZ gates are built from one- and two-qubit gates, "
    "and simulated as such."
)
T_TAG, CCZ_TAG, HANDOFF_TAG = "T", "CCZ", "handoff"
POSTSELECTED, NOISY_ROUND, IDEAL_READOUT = range(3)
"""A detector's role, which is its third coordinate. `IDEAL_READOUT` is a final noiseless readout,
which shows whether the state was correct but does not affect whether it is accepted."""

_STEPS_PER_ROUND = 6
_GRID_SITES = [(x, y) for y in range(1, 10, 2) for x in range(1, 10, 2)]
"""The data sites of a distance-5 patch. The unrotated code and its ancillas fill them."""
DATA_SITES = [(x, y) for x, y in _GRID_SITES if (x - y) % 4 == 0]
DIAGONAL = [(x, y) for x, y in DATA_SITES if x == y]
TOP_ROW = [(x, y) for x, y in DATA_SITES if y == 1]
"""The unrotated code's logical X is on `DIAGONAL`, and its logical Z on `TOP_ROW`."""
GHZ_ROOTS = [(-3, 1), (-5, 1)]
"""The root of each GHZ state, whose other qubits are below it. The result is measured there."""

_ENCODER_LAYERS = (
    (((3, 3), (3, 1)), ((5, 1), (5, 3)), ((1, 5), (1, 3)), ((5, 5), (3, 5))),
    (((3, 3), (3, 5)), ((1, 1), (3, 1))),
    (((5, 3), (3, 3)), ((5, 1), (3, 1)), ((1, 5), (3, 5))),
    (((1, 3), (3, 3)),),
)
"""CNOTs on a distance-3 patch. The centre spreads along the logical X, and each corner, which
starts in |+>, over one X check."""
_PHYSICAL_TARGETS = (
    ((1, 1), (9, 5), (9, 1)),
    ((5, 1), (9, 9), (7, 7)),
    ((7, 3), (5, 5), (3, 3)),
)
"""With a physical CCZ, the targets of each qubit of a GHZ state, in order: X on a site of the
diagonal, or CZ between another site and its mirror image. The targets of one qubit must not
support a logical operator, such as a diagonal."""
_BUILT_DIAGONAL_TARGETS = (((3, 3), (1, 1), (5, 5)), ((7, 7), (9, 9)))
"""With a built CCZ, a GHZ state has six qubits. These are the targets of the first two."""
_BUILT_PAIR_TARGETS = ((5, 1), (9, 5), (9, 1), (7, 3))
"""Each of the other four qubits controls the CZ between one of these sites and its mirror image."""
_BUILT_GHZ_TREE = {
    (0, 2): (-3, 9),
    (0, 3): (-2, 8),
    (0, 4): (-1, 7),
    (2, 5): (-1, 7),
    (0, 1): (1, 6),
}
"""For each CNOT between two of those six qubits, the step in which it encodes the GHZ state and the
step in which it decodes it. The CCZs take steps 0 to 6."""
_CNOT_OFFSETS = {"X": ((0, -2), (-2, 0), (2, 0), (0, 2)), "Z": ((0, -2), (2, 0), (-2, 0), (0, 2))}
"""The offset from an ancilla to its data site in each CNOT step. Half-way through a round in this
order, the unrotated code and its ancillas are a distance-5 patch."""


class CultivationVariant(NamedTuple):
    """The options of the cultivation circuit.

    Attributes:
        physical_ccz: Whether the circuit has CCZ gates, or builds them from CNOTs and T gates.
        distance: The code distance of the patch that the state escapes to.
        rounds: The number of rounds on that patch before the state is accepted or discarded.
    """

    physical_ccz: bool
    distance: int = DEFAULT_ESCAPE_DISTANCE
    rounds: int = DEFAULT_ESCAPE_ROUNDS


class SiteStabilizer(NamedTuple):
    """A stabilizer, with the site of its ancilla and the data site, if any, of each CNOT step."""

    basis: Basis
    ancilla: Site
    cnot_partners: tuple[Site | None, ...]

    @property
    def support(self) -> set[Site]:
        return {site for site in self.cnot_partners if site}


def _build_unrotated_checks() -> list[SiteStabilizer]:
    checks = []
    for basis, (x, y) in product(BASES, _GRID_SITES):
        if (x % 4, y % 4) == ((3, 1) if basis == "X" else (1, 3)):
            neighbours = ((x + dx, y + dy) for dx, dy in _CNOT_OFFSETS[basis])
            partners = tuple(site if site in DATA_SITES else None for site in neighbours)
            checks.append(SiteStabilizer(basis, (x, y), partners))
    return checks


UNROTATED_CHECKS = _build_unrotated_checks()


def _build_rotated_checks(patch: Patch) -> list[SiteStabilizer]:
    """Return the checks of `patch`, with sites in place of qubit indices."""
    sites = patch.sites
    return [
        SiteStabilizer(
            check.basis,
            sites[check.ancilla],
            tuple(None if qubit is None else sites[qubit] for qubit in check.cnot_partners),
        )
        for check in patch.checks
    ]


def _map_to_grid(site: Site) -> Site:
    """Return the position for `site` of the distance-3 patch, so that no qubit has to move."""
    return 2 * site[0] - 1, 2 * site[1] - 1


def describe_gate_assumptions(physical_ccz: bool) -> str:
    """Return the note on assumed gates that must accompany any result for cultivation."""
    return _PHYSICAL_CCZ_NOTE if physical_ccz else _BUILT_CCZ_NOTE


def build_cultivation_circuit(noise: NoiseModel, variant: CultivationVariant) -> stim.Circuit:
    """Return the circuit of one attempt of `variant`, with `noise`.

    Its detectors' coordinates are (x, y, role, basis), and its observable is the logical Y.

    A physical CCZ takes one step, and the noise of four two-qubit gates: that of one on each of its
    pairs, and as much again spread evenly over the Paulis on its three qubits.
    """
    writer = _write_steps_before_escape(variant, sum_rate(noise.two_qubit))
    writer.write_escape(variant.rounds)
    return add_noise(writer.build_circuit(), noise, moves=writer.moves)


def compute_qubit_rounds(variant: CultivationVariant) -> tuple[float, float]:
    """Return the qubit-rounds of one attempt of `variant`: before its escape, and in its escape."""
    before_escape = _write_steps_before_escape(variant, ccz_rate=0).compute_qubit_rounds()
    escape_rounds = variant.rounds + 2 / _STEPS_PER_ROUND
    return before_escape, count_patch_qubits(variant.distance) * escape_rounds


def _write_steps_before_escape(variant: CultivationVariant, ccz_rate: float) -> _CultivationWriter:
    """Return a writer that holds the injection and the checks of `variant`."""
    writer = _CultivationWriter(Patch(variant.distance))
    writer.write_injection()
    if variant.physical_ccz:
        writer.write_checks_with_physical_ccz(ccz_rate)
    else:
        writer.write_checks_with_built_ccz()
    return writer


def _list_ghz_sites(root: Site, qubit_count: int) -> list[Site]:
    return [(root[0], root[1] + 2 * index) for index in range(qubit_count)]


class _CultivationWriter:
    """Collects Stim instructions by time step, so that stages can overlap.

    In its methods, `offset` is a number of time steps after the current step, and may be negative.

    Attributes:
        moves: The qubits that are moved in each time step.
    """

    def __init__(self, patch: Patch) -> None:
        self._patch, self._qubit_by_site = patch, dict(patch.qubit_by_site)
        self._steps: list[list[str]] = []
        self._current_step = 0
        self._used_qubits: set[int] = set()
        self.moves: defaultdict[int, list[int]] = defaultdict(list)

    def build_circuit(self) -> stim.Circuit:
        header = "".join(
            f"QUBIT_COORDS{site} {qubit}\n" for site, qubit in self._qubit_by_site.items()
        )
        return stim.Circuit(header + "\nTICK\n".join(map("\n".join, self._steps)))

    def compute_qubit_rounds(self) -> float:
        """Return the qubit-rounds so far, counting every used qubit in every time step."""
        return len(self._used_qubits) * len(self._steps) / _STEPS_PER_ROUND

    def _write_line(self, line: str, offset: int = 0) -> None:
        step = self._current_step + offset
        self._steps += [[] for _ in range(step + 1 - len(self._steps))]
        self._steps[step].append(line)

    def _write_gate(self, gate: str, sites: Iterable[Site], offset: int = 0) -> None:
        """Write `gate` on `sites`, allocating a qubit for each new site."""
        qubits = [self._qubit_by_site.setdefault(site, len(self._qubit_by_site)) for site in sites]
        self._used_qubits.update(qubits)
        self._write_line(f"{gate} {' '.join(map(str, qubits))}", offset)

    def _reset_ancillas(self, checks: Sequence[SiteStabilizer], offset: int = 0) -> None:
        for basis, gate in zip(BASES, ("RX", "R"), strict=True):
            ancillas = (check.ancilla for check in checks if check.basis == basis)
            self._write_gate(gate, ancillas, offset)

    def _write_cnot_steps(self, checks: Sequence[SiteStabilizer], step_count: int = 4) -> None:
        """Reset the ancillas of `checks`, then advance through `step_count` steps of CNOTs."""
        self._reset_ancillas(checks)
        for step in range(step_count):
            self._current_step += 1
            pairs = (
                (check.ancilla, site) if check.basis == "X" else (site, check.ancilla)
                for check in checks
                if (site := check.cnot_partners[step])
            )
            self._write_gate("CX", (site for pair in pairs for site in pair))

    def _write_measurement(self, basis: Basis, site: Site, offset: int = 0) -> None:
        self._write_gate("MX" if basis == "X" else "M", [site], offset)

    def _postselect_site(self, basis: Basis, site: Site, offset: int = 0) -> None:
        """Measure `site` in `basis`, and add a postselected detector on the result."""
        self._write_measurement(basis, site, offset)
        self._write_line(f"DETECTOR{(*site, POSTSELECTED, BASES.index(basis))} rec[-1]", offset)

    def _write_postselected_round(self, checks: Sequence[SiteStabilizer]) -> None:
        self._write_cnot_steps(checks)
        self._current_step += 1
        for check in checks:
            self._postselect_site(check.basis, check.ancilla)

    def write_injection(self) -> None:
        """Encode a T state in a distance-3 patch, check it, and convert to the unrotated code."""
        patch = Patch(3)
        data_sites = patch.sites[: len(patch.data_qubits)]
        plus_sites = (_map_to_grid((x, y)) for x, y in data_sites if (x + y) % 4 == 2)
        zero_sites = (_map_to_grid((x, y)) for x, y in data_sites if (x + y) % 4 == 0)
        self._write_gate("RX", plus_sites)
        self._write_gate("R", zero_sites, offset=1)
        self._current_step += 1
        self._write_gate(f"S[{T_TAG}]", [_map_to_grid((3, 3))])
        for layer in _ENCODER_LAYERS:
            self._current_step += 1
            self._write_gate("CX", (_map_to_grid(site) for pair in layer for site in pair))
        checks = [
            SiteStabilizer(
                basis,
                _map_to_grid(ancilla),
                tuple(site and _map_to_grid(site) for site in partners),
            )
            for basis, ancilla, partners in _build_rotated_checks(patch)
        ]
        self._write_postselected_round(checks)
        self._current_step += 1
        inner_checks = [check for check in checks if check.ancilla in DATA_SITES]
        self._write_cnot_steps(inner_checks, step_count=2)

    def _conjugate_diagonal(self, start_offset: int, end_offset: int) -> None:
        """Write T gates at the two offsets, between which the check acts on the diagonal as X."""
        for offset, gates in ((start_offset, ("S_DAG", "S")), (end_offset, ("S", "S_DAG"))):
            for parity, gate in enumerate(gates):
                self._write_gate(f"{gate}[{T_TAG}]", DIAGONAL[parity::2], offset)

    def _record_moves(self, sites: Sequence[Site], offset: int) -> None:
        self.moves[self._current_step + offset] += [self._qubit_by_site[site] for site in sites]

    def _measure_ghz(self, ghz_sites: Sequence[Site], offset: int) -> None:
        """Postselect a decoded GHZ state. Its root has the result, and the rest flag bit flips."""
        for site in ghz_sites:
            self._postselect_site("X" if site in GHZ_ROOTS else "Z", site, offset)

    def write_checks_with_physical_ccz(self, ccz_rate: float) -> None:
        """Measure (X+Y)/√2 twice, the second time one step behind the first, then run a round.

        `ccz_rate` is the total probability of the three-qubit channel after each CCZ.
        """
        self._current_step += 1
        self._conjugate_diagonal(0, 5)
        for lag, root in enumerate(GHZ_ROOTS):
            ghz_sites = _list_ghz_sites(root, len(_PHYSICAL_TARGETS))
            self._write_gate("RX", [root], lag - 2)
            for index, leaf in enumerate(ghz_sites[1:]):
                self._write_gate("R", [leaf], lag - 2)
                self._write_gate("CX", [root, leaf], lag - 1 + index)
                self._write_gate("CX", [root, leaf], lag + 4 + index)
            for control, targets in zip(ghz_sites, _PHYSICAL_TARGETS, strict=True):
                for offset, (x, y) in enumerate(targets, lag + 1):
                    self._record_moves([control] if x == y else [control, (x, y)], offset)
                    if x == y:
                        self._write_gate("CX", [control, (x, y)], offset)
                    else:
                        self._write_physical_ccz([control, (x, y), (y, x)], ccz_rate, offset)
            self._measure_ghz(ghz_sites, 10)
        self._current_step += 5
        self._write_postselected_round(UNROTATED_CHECKS)

    def write_checks_with_built_ccz(self) -> None:
        """Measure (X+Y)/√2 twice with built CCZ gates, then run a round.

        All eight CCZs run at once, so the code waits only one step longer than with physical ones.
        The GHZ states are encoded during the preceding half round, and decoded during the round.
        """
        self._current_step += 1
        self._conjugate_diagonal(1, 6)
        ghz_size = len(_BUILT_DIAGONAL_TARGETS) + len(_BUILT_PAIR_TARGETS)
        for lag, root in enumerate(GHZ_ROOTS):
            ghz_sites = _list_ghz_sites(root, ghz_size)
            # Resets use the patch's own steps of measurements and resets, which may be slow.
            self._write_gate("RX", [root], -4)
            for (parent, child), (encode_offset, decode_offset) in _BUILT_GHZ_TREE.items():
                self._write_gate("R", [ghz_sites[child]], min(encode_offset - 1, -3))
                self._write_gate("CX", [ghz_sites[parent], ghz_sites[child]], encode_offset)
                self._write_gate("CX", [ghz_sites[parent], ghz_sites[child]], decode_offset)
            for control, targets in zip(ghz_sites, _BUILT_DIAGONAL_TARGETS, strict=False):
                # These CNOTs come as late as possible, since a check detects only earlier errors.
                for offset, site in enumerate(targets, 5 + lag - len(targets)):
                    self._record_moves([control], offset)
                    self._write_gate("CX", [control, site], offset)
            pair_controls = zip(ghz_sites[2:], _BUILT_PAIR_TARGETS, strict=True)
            for index, (control, (x, y)) in enumerate(pair_controls):
                # The two checks use a pair's qubits in opposite orders, so they never collide.
                pair = [(y, x), (x, y)] if lag else [(x, y), (y, x)]
                self._write_built_ccz(control, pair, inverse=(index + lag) % 2 == 1)
            self._measure_ghz(ghz_sites, 11)
        self._current_step += 6
        self._write_postselected_round(UNROTATED_CHECKS)

    def _write_built_ccz(self, control: Site, pair: list[Site], inverse: bool) -> None:
        """Write a CCZ on `control` and `pair` in seven steps, up to phases that others cancel.

        In eighths of a turn, 4abc = 2ab + c - (c^a) + (c^a^b) - (c^b). The control c holds those
        three parities in turn, for a T gate on each. With `inverse` all signs change, which is a
        CCZ too. So 2ab cancels between a pair's two checks, and c within a GHZ state.
        """
        for index, site in enumerate(2 * pair):
            self._record_moves([control], 2 * index)
            self._write_gate("CX", [site, control], 2 * index)
        gates = ("S", "S_DAG", "S") if inverse else ("S_DAG", "S", "S_DAG")
        for index, gate in enumerate(gates):
            self._write_gate(f"{gate}[{T_TAG}]", [control], 2 * index + 1)

    def _write_physical_ccz(self, sites: list[Site], rate: float, offset: int) -> None:
        """Write a CCZ on `sites`, followed by three-qubit depolarizing noise of total `rate`."""
        self._write_gate(f"I_ERROR[{CCZ_TAG}]", sites, offset)
        # `add_noise` gives each of these identity gates the noise of a two-qubit gate.
        for index, pair in enumerate(combinations(sites, 2)):
            self._write_gate(f"II[pair {index}]", pair, offset)
        if not rate:
            return
        pauli_strings = list(product("IXYZ", repeat=3))[1:]
        for paulis in pauli_strings:
            targets = (
                f"{pauli}{self._qubit_by_site[site]}"
                for pauli, site in zip(paulis, sites, strict=True)
                if pauli != "I"
            )
            self._write_line(f"E({rate / len(pauli_strings)!r}) {' '.join(targets)}", offset)

    def write_escape(self, round_count: int) -> None:
        """Grow the code into the full patch, run `round_count` rounds, and read it out ideally."""
        patch = self._patch
        self._current_step += 1
        self._write_gate(f"I_ERROR[{HANDOFF_TAG}]", DATA_SITES)
        self._write_cnot_steps(UNROTATED_CHECKS, step_count=2)
        new_bases: dict[Site, Basis] = {
            (x, y): "X" if x <= y else "Z"
            for x, y in patch.sites[: len(patch.data_qubits)]
            if (x, y) not in _GRID_SITES
        }
        self._reset_ancillas([SiteStabilizer(basis, site, ()) for site, basis in new_bases.items()])
        checks = _build_rotated_checks(patch)
        old_ancillas = {check.ancilla for check in _build_rotated_checks(Patch(5))}
        deterministic_checks = [
            check
            for check in checks
            if all(new_bases.get(site, check.basis) == check.basis for site in check.support)
            and (check.ancilla in old_ancillas or check.support <= new_bases.keys())
        ]
        for round_index in range(round_count):
            has_previous = round_index > 0
            self._current_step += has_previous
            self._write_cnot_steps(checks)
            self._current_step += 1
            for basis, gate in zip(BASES, ("MX", "M"), strict=True):
                self._write_gate(gate, (check.ancilla for check in checks if check.basis == basis))
            detector_checks = checks if has_previous else deterministic_checks
            self._write_detectors(checks, detector_checks, NOISY_ROUND, has_previous)
        self._current_step += 1
        for check in checks:
            self._measure_ideally(dict.fromkeys(check.support, check.basis))
        self._write_detectors(checks, checks, IDEAL_READOUT, has_previous=True)
        edge = range(3, 2 * patch.distance, 2)
        logical_y = {(1, 1): "Y"} | {(1, y): "X" for y in edge} | {(x, 1): "Z" for x in edge}
        self._measure_ideally(logical_y)
        self._write_line("OBSERVABLE_INCLUDE(0) rec[-1]")

    def _measure_ideally(self, paulis: dict[Site, str]) -> None:
        """Write a noiseless measurement of the product of `paulis`."""
        factors = (f"{pauli}{self._qubit_by_site[site]}" for site, pauli in sorted(paulis.items()))
        self._write_line(f"MPP[{IDEAL_TAG}] {'*'.join(factors)}")

    def _write_detectors(
        self,
        measured_checks: list[SiteStabilizer],
        detector_checks: list[SiteStabilizer],
        role: int,
        has_previous: bool,
    ) -> None:
        """Write a detector with `role` for each of `detector_checks`.

        The latest measurements are those of `measured_checks`. If `has_previous`, each is compared
        with the same check's measurement one round earlier.
        """
        check_count = len(measured_checks)
        for lookback, check in enumerate(measured_checks, -check_count):
            if check in detector_checks:
                records = f"rec[{lookback}]"
                if has_previous:
                    records += f" rec[{lookback - check_count}]"
                coordinates = (*check.ancilla, role, BASES.index(check.basis))
                self._write_line(f"DETECTOR{coordinates} {records}")
