"""Route a circuit, and write it as aligned moments of CZ, PhasedXZ, measurement and reset."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Literal

import cirq

from ftqc.compiler.gadgets.patch import Site
from ftqc.export.cliffords import build_native_gate, compose_cliffords
from ftqc.export.devices import Device, SitePair
from ftqc.export.routing import SiteMove, route_pairs
from ftqc.export.unrouted_circuit import InjectedObservables, UnroutedCircuit, UnroutedStep
from ftqc.utils.provenance import hash_json

type MomentKind = Literal["1q", "cz", "measure", "reset"]


@dataclass
class NativeMoment:
    """Operations of one kind, on distinct sites.

    Attributes:
        kind: The kind of operation, which sets the moment's duration.
        gates: One-qubit Clifford gates. Beside measurements or resets, they are decoupling pulses.
        injected_sites: The sites whose gate also includes an injection's T gate.
        pairs: The sites of each CZ gate.
        resets: The sites that are reset, each with its observables if it is about to be injected.
        records: The sites that are measured, each with its record's index in the unrouted circuit.
    """

    kind: MomentKind
    gates: dict[Site, str] = field(default_factory=dict)
    injected_sites: set[Site] = field(default_factory=set)
    pairs: list[SitePair] = field(default_factory=list)
    resets: dict[Site, InjectedObservables] = field(default_factory=dict)
    records: dict[Site, int] = field(default_factory=dict)

    @property
    def sites(self) -> set[Site]:
        return {*self.gates, *self.resets, *self.records}.union(*self.pairs)


@dataclass(frozen=True)
class NativeCircuit:
    """A routed circuit in a chip's native gates.

    Attributes:
        moments: The moments, none of them empty.
        move_count: The number of times that a state moves to a vacant site.
    """

    moments: list[NativeMoment]
    move_count: int

    @cached_property
    def sites(self) -> list[Site]:
        return sorted(set[Site]().union(*(moment.sites for moment in self.moments)))

    @cached_property
    def sites_by_key(self) -> dict[str, list[Site]]:
        """The measured sites of each measurement moment, by its key.

        Keys end in a hash of the gates, so that the result of another circuit is never decoded.
        """
        content = [
            (
                sorted(moment.gates.items()),
                *map(sorted, (moment.injected_sites, moment.pairs, moment.resets, moment.records)),
            )
            for moment in self.moments
        ]
        measured_sites = (list(moment.records) for moment in self.moments if moment.records)
        suffix = hash_json(content)[:6]
        return {f"m{index}_{suffix}": sites for index, sites in enumerate(measured_sites)}

    @cached_property
    def record_indices(self) -> dict[int, int]:
        """The index in this circuit of each record of the unrouted circuit."""
        records = (record for moment in self.moments for record in moment.records.values())
        return {record: index for index, record in enumerate(records)}

    def to_cirq(self) -> cirq.Circuit:
        qubit_by_site = {site: cirq.GridQubit(*site) for site in self.sites}
        keys = iter(self.sites_by_key)

        @cache
        def build_operation(gate: cirq.Gate, *sites: Site) -> cirq.Operation:
            return gate.on(*(qubit_by_site[site] for site in sites))

        moments = []
        for moment in self.moments:
            ops = [
                build_operation(build_native_gate(name, site in moment.injected_sites), site)
                for site, name in sorted(moment.gates.items())
            ]
            ops += [build_operation(cirq.CZ, *pair) for pair in sorted(moment.pairs)]
            ops += [build_operation(cirq.ResetChannel(), site) for site in sorted(moment.resets)]
            if moment.records:
                ops.append(
                    cirq.measure(*(qubit_by_site[site] for site in moment.records), key=next(keys))
                )
            moments.append(cirq.Moment(ops))
        return cirq.Circuit(moments)


def to_native(unrouted: UnroutedCircuit, device: Device, decouple: bool) -> NativeCircuit:
    """Route `unrouted` on `device`, and convert it to native gates.

    With `decouple`, live qubits get an X pulse during each measurement and reset of other qubits.
    """
    writer = _MomentWriter(device, decouple)
    for step in unrouted.steps:
        writer.write_step(step)
    return NativeCircuit([moment for moment in writer.moments if moment.sites], writer.move_count)


class _MomentWriter:
    """Writes native moments, and merges each state's consecutive one-qubit gates.

    Moments alternate between one-qubit gates and another kind. Within a step of the unrouted
    circuit, each CZ goes in the earliest moment that its sites allow.
    """

    def __init__(self, device: Device, decouple: bool) -> None:
        self.moments: list[NativeMoment] = []
        self.move_count = 0
        self._device, self._decouple = device, decouple
        self._route = cache(partial(route_pairs, device))
        self._pending_gates: dict[Site, str] = {}  # one entry per live site
        self._pending_injections: set[Site] = set()
        self._next_free_moment: defaultdict[Site, int] = defaultdict(int)
        self._step_start = 0

    def write_step(self, step: UnroutedStep) -> None:
        """Append the operations of `step`, and route the gates whose sites are not neighbours."""
        self._step_start = len(self.moments)
        distant_gates = []
        for name, pair in step.two_qubit_gates:
            if pair in self._device.couplers:
                self._add_two_qubit_gate(name, pair)
            else:
                distant_gates.append((name, pair))
        if distant_gates:
            for action in self._route(
                frozenset(self._pending_gates), tuple(pair for _, pair in distant_gates)
            ):
                if isinstance(action, SiteMove):
                    self._add_move(*action)
                else:
                    self._add_two_qubit_gate(distant_gates[action.pair_index][0], action.sites)
        if step.resets:
            self._append_moment("reset").resets = {
                site: step.injections.get(site, ()) for site in step.resets
            }
            self._add_decoupling_pulses(self._pending_gates.keys() - step.resets.keys())
            self._pending_gates.update(
                (site, "H" if basis == "X" else "I") for site, basis in step.resets.items()
            )
            self._pending_injections.update(step.injections)
        for name, site in step.one_qubit_gates:
            self._defer_gate(site, name)
        if step.measurements:
            moment = self._append_moment("measure")
            for site, (basis, record) in sorted(step.measurements.items()):
                self._defer_gate(site, "H" if basis == "X" else "I")
                self._flush_gate(site, self.moments[-2])
                moment.records[site] = record
                del self._pending_gates[site]
            self._add_decoupling_pulses(self._pending_gates)

    def _append_moment(self, kind: MomentKind) -> NativeMoment:
        """Append a moment for one-qubit gates and then a moment of `kind`. Return the second."""
        self.moments += [NativeMoment("1q"), NativeMoment(kind)]
        return self.moments[-1]

    def _add_decoupling_pulses(self, idle_sites: Iterable[Site]) -> None:
        """If decoupling is on, pulse `idle_sites` in the last moment, and defer the undoing X."""
        for site in idle_sites if self._decouple else ():
            self.moments[-1].gates[site] = "X"
            self._pending_gates[site] = compose_cliffords("X", self._pending_gates[site])

    def _defer_gate(self, site: Site, name: str) -> None:
        """Merge the one-qubit gate `name` into the pending gate of `site`."""
        self._pending_gates[site] = compose_cliffords(self._pending_gates[site], name)

    def _flush_gate(self, site: Site, moment: NativeMoment) -> None:
        """Put the pending gate of `site` in `moment`, with the T gate of any pending injection."""
        if self._pending_gates[site] != "I" or site in self._pending_injections:
            moment.gates[site], self._pending_gates[site] = self._pending_gates[site], "I"
        if site in self._pending_injections:
            self._pending_injections.remove(site)
            moment.injected_sites.add(site)

    def _add_cz(self, pair: SitePair) -> NativeMoment:
        """Add a CZ on `pair`, and return the moment of one-qubit gates just before it."""
        start = max(self._step_start, *(self._next_free_moment[site] for site in pair))
        if start == len(self.moments):
            self._append_moment("cz")
        # The serialiser stores CZ(a, b) and CZ(b, a) as one, so only one order survives it.
        self.moments[start + 1].pairs.append((min(pair), max(pair)))
        self._next_free_moment.update(dict.fromkeys(pair, start + 2))
        return self.moments[start]

    def _add_two_qubit_gate(self, name: str, pair: SitePair) -> None:
        """Add the gate `name`, which is `CX` or `CZ`, on the neighbouring sites `pair`."""
        basis_change = "H" if name == "CX" else "I"
        self._defer_gate(pair[1], basis_change)
        preceding_moment = self._add_cz(pair)
        for site in pair:
            self._flush_gate(site, preceding_moment)
        self._defer_gate(pair[1], basis_change)

    def _add_move(self, source: Site, target: Site) -> None:
        """Move the state at `source` to the vacant site `target`.

        Three CZ gates with H gates between them are a swap, and an H on each state. A move of two
        CZ gates would need the vacant site in |0>, and one fault there would spread to every state
        that passed through it.
        """
        self._add_cz((source, target))
        for _ in range(2):
            self._add_cz((source, target)).gates.update({source: "H", target: "H"})
        self._pending_gates[target] = compose_cliffords("H", self._pending_gates.pop(source))
        self.move_count += 1
