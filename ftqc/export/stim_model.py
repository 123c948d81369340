"""Convert a native circuit to a Stim circuit, with detectors, observables and Pauli noise."""

import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

import stim

from ftqc.compiler.gadgets.noise import add_noise
from ftqc.compiler.gadgets.patch import Site
from ftqc.export.devices import Device
from ftqc.export.native import NativeCircuit, NativeMoment
from ftqc.export.unrouted_circuit import UnroutedCircuit
from ftqc.hardware.noise import NoiseModel

_INJECTED_RESET_PATTERN = re.compile(r"^R\[inject:([^\]]*)\] (\d+)$", re.MULTILINE)


def build_stim_model(
    native: NativeCircuit, unrouted: UnroutedCircuit, noise: Device | NoiseModel
) -> stim.Circuit:
    """Return the gates of `native` with a device's calibrated `noise`, or with a generic model.

    Qubit coordinates are (row, column). Stim has no T gate, so an injected qubit is treated as an
    unknown input: observables end on it straight after its reset, and a fault counts if it would
    change any input state.
    """
    qubit_by_site = {site: index for index, site in enumerate(native.sites)}
    device = noise if isinstance(noise, Device) else None
    lines = [
        f"QUBIT_COORDS({row}, {column}) {index}" for (row, column), index in qubit_by_site.items()
    ]
    pending_detectors = deque(unrouted.detectors)
    record_count = 0

    def format_targets(records: Iterable[int]) -> str:
        return " ".join(
            f"rec[{native.record_indices[record] - record_count}]" for record in records
        )

    for moment, idle_sites in zip(native.moments, _find_idle_sites(native.moments), strict=True):
        lines += _iter_operation_lines(moment, qubit_by_site, device)
        lines += _list_noise_lines(moment, idle_sites, qubit_by_site, device) if device else ()
        record_count += len(moment.records)
        while pending_detectors and all(
            native.record_indices[record] < record_count for record in pending_detectors[0].records
        ):
            records, coordinates, tag, _ = pending_detectors.popleft()
            coordinate_text = ", ".join(f"{value:.0f}" for value in coordinates)
            lines.append(f"DETECTOR[{tag}]({coordinate_text}) {format_targets(records)}")
        lines.append("TICK")
    lines[-1:] = (
        f"OBSERVABLE_INCLUDE({index}) {format_targets(records)}"
        for index, records in enumerate(unrouted.observables)
    )
    circuit = stim.Circuit("\n".join(lines))
    if isinstance(noise, NoiseModel):
        circuit = add_noise(circuit, noise)
    # Stim's text format keeps six digits, so the result equals the circuit in `circuit.stim`.
    return stim.Circuit(_INJECTED_RESET_PATTERN.sub(_expand_injected_reset, str(circuit)))


def _expand_injected_reset(reset: re.Match[str]) -> str:
    """Return a plain reset, followed by the observables that the matched reset's tag lists.

    The reset comes before an H gate, so the T state's X and Z are exchanged there.
    """
    observables = re.findall(r"(\d+)([XZ])", reset[1])
    lines = (
        f"OBSERVABLE_INCLUDE({index}) {'Z' if pauli == 'X' else 'X'}{reset[2]}"
        for index, pauli in observables
    )
    return "\n".join([f"R {reset[2]}", *lines])


def _find_idle_sites(moments: list[NativeMoment]) -> list[set[Site]]:
    """Return, for each moment, the sites that idle in it between two operations on one state."""
    first_use = {
        site: index for index, moment in reversed(list(enumerate(moments))) for site in moment.sites
    }
    live_sites, idle_sites = set[Site](), []
    for index, moment in reversed(list(enumerate(moments))):
        idle_sites.append({site for site in live_sites - moment.sites if first_use[site] < index})
        live_sites = (live_sites | moment.sites).difference(moment.resets)
    return idle_sites[::-1]


def _iter_operation_lines(
    moment: NativeMoment, qubit_by_site: dict[Site, int], device: Device | None
) -> Iterator[str]:
    """Yield the Stim instructions of `moment`, with the readout errors of `device` if given."""
    for site, name in sorted(moment.gates.items(), key=lambda gate: gate[::-1]):
        yield f"{name}{'[T]' * (site in moment.injected_sites)} {qubit_by_site[site]}"
    for first, second in sorted(moment.pairs):
        yield f"CZ {qubit_by_site[first]} {qubit_by_site[second]}"
    for site, observables in sorted(moment.resets.items()):
        paulis = ",".join(f"{observable}{pauli}" for observable, pauli in observables)
        tag = f"[inject:{qubit_by_site[site]}:{paulis}]" if observables else ""
        yield f"R{tag} {qubit_by_site[site]}"
    for site in moment.records:
        yield (
            f"M({device.qubits[site].readout}) {qubit_by_site[site]}"
            if device
            else f"M {qubit_by_site[site]}"
        )


def _list_noise_lines(
    moment: NativeMoment, idle_sites: set[Site], qubit_by_site: dict[Site, int], device: Device
) -> list[str]:
    """Return the Stim noise channels that follow `moment` on `device`.

    A gate's error includes its own decoherence. Readout errors include those of reset.
    """
    sites_by_channel: defaultdict[str, list[Site]] = defaultdict(list)
    duration = device.nanoseconds[moment.kind]
    idle_times = dict.fromkeys(idle_sites, duration)
    for site in sorted(moment.gates):
        sites_by_channel[f"DEPOLARIZE1({device.qubits[site].gate})"].append(site)
        idle_times[site] = duration - device.nanoseconds["1q"]
    for pair in sorted(moment.pairs):
        sites_by_channel[f"DEPOLARIZE2({device.couplers[pair]})"] += pair
    for site, idle_time in sorted(idle_times.items()):
        if idle_time:
            sites_by_channel[
                f"PAULI_CHANNEL_1{device.compute_idle_errors(site, idle_time)}"
            ].append(site)
    return [
        f"{channel} {' '.join(str(qubit_by_site[site]) for site in sites)}"
        for channel, sites in sites_by_channel.items()
    ]
