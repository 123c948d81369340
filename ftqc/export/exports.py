"""Export a logical program as a chip's native circuit, for `ftqc export`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cirq
import cirq_google
import stim

from ftqc.compiler.gadgets.patch import Site
from ftqc.decoding.registry import CALIBRATED_DECODER, resolve_decoder_name
from ftqc.export.circuit_decoder import CircuitDecoder
from ftqc.export.decoding_file import DecodingFile, compute_model_hash
from ftqc.export.devices import WILLOW, Device, check_engine_limits, load_device
from ftqc.export.layout_svg import render_layout_svg
from ftqc.export.native import NativeCircuit, to_native
from ftqc.export.output_directory import check_export_directory, write_export_directory
from ftqc.export.repetition import build_repetition_circuit
from ftqc.export.stim_model import build_stim_model
from ftqc.export.surface import build_surface_circuit
from ftqc.export.unrouted_circuit import LogicalOutcome, UnroutedCircuit
from ftqc.frontends.loading import to_circuit
from ftqc.hardware.noise import NOISELESS, build_noise_model
from ftqc.lowering.unrolling import lower_circuit
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, describe_unknown_name, log_warning
from ftqc.utils.overwriting import DECODING_FILE, MODEL_FILE, declare_outputs, list_export_outputs
from ftqc.utils.provenance import build_provenance, get_package_versions

_CIRCUIT_BUILDERS = {"surface": build_surface_circuit, "repetition": build_repetition_circuit}


@validate_arguments
def export_circuit(
    circuit: object,
    distance: int,
    directory: StrPath,
    *,
    device: str = WILLOW,
    code: str = "surface",
    rounds_per_layer: int = 1,
    exclude: Iterable[Site | cirq.GridQubit] = (),
    decouple: bool = False,
    p: float | None = None,
    noise: str | None = None,
    shots: int = 10_000,
    seed: int | None = 0,
    set_aside: bool = False,
    decoder: str = CALIBRATED_DECODER,
) -> dict[str, Any]:
    """Write the encoded program in a chip's native gates, with the files that decode its results.

    Args:
        circuit: The logical program.
        distance: Code distance.
        directory: The output directory.
        device: `willow_pink` or `grid:RxC`.
        code: `surface`, or `repetition` for one qubit's memory.
        rounds_per_layer: Rounds of syndrome extraction after each layer.
        exclude: Qubits that must not be used.
        decouple: Apply an X pulse to the qubits that idle while others are measured and reset.
        p: The strength of a generic noise model. Without it, noise is the device's own.
        noise: The generic noise model: `uniform` (the default) or `si1000`.
        shots: The number of shots simulated to predict the failure rate.
        seed: The random seed of that simulation. The circuit does not depend on it.
        set_aside: If `directory` holds another export, move it to `earlier/N` instead of raising.
        decoder: The decoder used to predict the failure rate.

    Returns:
        The summary of `ftqc export --json`: qubits, gates, depth and the simulated `failure_rate`.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as directory:
    ...     summary = export_circuit("example:programs/memory.py", 3, directory, shots=100)
    >>> summary["qubits"], summary["fault_distance"]
    (17, 3)
    """
    decoder = resolve_decoder_name(decoder)
    if code not in _CIRCUIT_BUILDERS:
        raise InputError(describe_unknown_name("code", code, _CIRCUIT_BUILDERS))
    if noise is not None and p is None:
        raise InputError(
            f"--noise {noise} needs a strength -p; without both, noise is the device's"
        )
    if shots < 1:
        raise InputError(f"shots must be at least 1, got {shots}")
    if seed is not None and not 0 <= seed < 2**64:
        raise InputError(f"seed must be from 0 to 2**64 - 1, got {seed}")
    with declare_outputs(list_export_outputs(Path(directory))):
        chip = load_device(device, exclude)
        program = lower_circuit(to_circuit(circuit))
    noise_name = "device" if p is None else noise or "uniform"
    noise_source = chip if p is None else build_noise_model(noise or "uniform", p)
    if any(op.conditions for op in program.ops):
        raise InputError(
            f"the program has classically controlled gates, and {device} has no feed-forward"
        )
    unrouted = _CIRCUIT_BUILDERS[code](program, chip, distance, rounds_per_layer)
    native = to_native(unrouted, chip, decouple)
    cirq_circuit = native.to_cirq()
    check_engine_limits(cirq_circuit)
    chip.validate_circuit(cirq_circuit)
    model = build_stim_model(native, unrouted, noise_source)
    postselected = [
        index for index, detector in enumerate(unrouted.detectors) if detector.is_postselected
    ]
    bit_count = len(program.bits)
    parities = [_serialize_outcome(outcome, native) for outcome in unrouted.outcomes]
    fields = {
        "version": 1,
        "model_hash": compute_model_hash(model),
        "measurements": [
            {"key": key, "qubits": sites} for key, sites in native.sites_by_key.items()
        ],
        "bits": [
            {"name": name, **parity}
            for name, parity in zip(program.bits, parities[:bit_count], strict=True)
        ],
        "teleports": [
            {"required": value, **parity}
            for value, parity in zip(unrouted.teleports, parities[bit_count:], strict=True)
        ],
        "postselected": postselected,
    }

    def build_model_with_noise(name: str, error_rate: float | None) -> stim.Circuit:
        """Return the circuit's Stim model with the noise `name` at `error_rate`."""
        if (name, error_rate) == (noise_name, p):
            return model
        return build_stim_model(
            native, unrouted, chip if error_rate is None else build_noise_model(name, error_rate)
        )

    decoding = DecodingFile.model_validate(fields | {"summary": {}, "provenance": {}})
    must_set_aside = check_export_directory(
        Path(directory), decoding, build_model_with_noise, set_aside
    )
    summary = {
        "device": device,
        "code": code,
        "distance": distance,
        "noise": noise_name,
        "p": p,
        "decoder": decoder,
        **_summarize_costs(native, unrouted, chip),
        **_simulate_performance(
            CircuitDecoder(model, postselected, decoder), unrouted, shots, seed
        ),
    }
    provenance = build_provenance(
        program.compute_digest(),
        **{key: summary[key] for key in ("device", "code", "distance", "noise", "p")},
        rounds_per_layer=rounds_per_layer,
        exclude=sorted(map(list, chip.excluded)),
        decouple=decouple,
        decoder=decoder,
        shots=shots,
        seed=seed,
    ) | {"packages": get_package_versions("cirq-google")}
    decoding = decoding.model_copy(update={"summary": summary, "provenance": provenance})
    engine_program = cirq_google.CIRCUIT_SERIALIZER.serialize(cirq_circuit)
    title = f"{code.capitalize()} code of distance {distance} on {device}"
    files = {
        "circuit.json": cirq.to_json(cirq_circuit, indent=None),
        "circuit.pb": engine_program.SerializeToString(deterministic=True),
        MODEL_FILE: f"{model}\n",
        "layout.svg": render_layout_svg(chip, unrouted.blocks, native, title),
        "crumble.html": str(build_stim_model(native, unrouted, NOISELESS).diagram("interactive")),
        DECODING_FILE: decoding.model_dump_json() + "\n",
    }
    write_export_directory(Path(directory), files, must_set_aside)
    return {"version": 1, **summary, "files": list(files), "provenance": provenance}


def _serialize_outcome(outcome: LogicalOutcome, native: NativeCircuit) -> dict[str, Any]:
    """Return `outcome` as it is stored in `decoding.json`, with the record indices of `native`."""
    records = sorted(native.record_indices[record] for record in outcome.records)
    return {"records": records, "observables": outcome.observables}


def _summarize_costs(
    native: NativeCircuit, unrouted: UnroutedCircuit, chip: Device
) -> dict[str, Any]:
    """Return the summary's qubit count, gate counts, depth and duration."""
    moments = native.moments
    return {
        "qubits": len(native.sites),
        "device_qubits": len(chip.qubits),
        "rounds": unrouted.round_count,
        "gates": {
            "cz": sum(len(moment.pairs) for moment in moments),
            "phased_xz": sum(len(moment.gates) for moment in moments),
            "measure": sum(len(moment.records) for moment in moments),
            "reset": sum(len(moment.resets) for moment in moments),
        },
        "moves": native.move_count,
        "depth": len(moments),
        "cz_layers": sum(moment.kind == "cz" for moment in moments),
        "duration_seconds": sum(chip.nanoseconds[moment.kind] for moment in moments) / 1e9,
    }


def _simulate_performance(
    circuit_decoder: CircuitDecoder, unrouted: UnroutedCircuit, shot_count: int, seed: int | None
) -> dict[str, Any]:
    """Return the summary's fault distance, failure rate and acceptance rate."""
    prediction = circuit_decoder.predict_failures(shot_count, seed)
    t_gate_count = len(unrouted.teleports)
    if not unrouted.observables:
        log_warning("every outcome of this program is uniformly random, so no shot can fail")
    if not prediction.kept:
        log_warning(f"none of {shot_count:,} simulated shots passed the injections' checks")
    return {
        "fault_distance": circuit_decoder.find_fault_distance(),
        "failure_rate": prediction.failure_rate,
        "standard_error": prediction.standard_error,
        "simulated": prediction._asdict(),
        "t_gates": t_gate_count,
        "acceptance": prediction.kept / shot_count * 0.5**t_gate_count,
    }
