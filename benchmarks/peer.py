"""Compare ftqc with surface-sim and lomatching (the peer), on mirror programs.

Usage: peer.py [QUBITSxLAYERSxD ...]

The peer gets ftqc's noise: a round of six time steps, with which its logical gates share a step.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import stim
from lomatching import MoMatching
from stopwatch import build_machine, count_failed_shots, measure_cpu_time
from surface_sim import Detectors
from surface_sim.circuit_blocks.unrot_surface_code_css import gate_to_iterator_cnots
from surface_sim.experiments import experiment_from_circuit
from surface_sim.layouts import unrot_surface_codes
from surface_sim.models import CircuitNoiseModel

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import compile_decoder
from ftqc.programs.generators import build_mirror_program
from ftqc.programs.program import Program

SHOT_COUNT = 5000
CASES = ["4x16x5", "8x32x5", "8x32x7"]
ToolResult = tuple[float, float, float, int, float]
"""The seconds to compile, set up and sample; the failure count; and the detection fraction."""


def compute_detection_fraction(circuit: stim.Circuit) -> float:
    """Return the fraction of detectors that fire, to compare the two noise models."""
    return float(circuit.compile_detector_sampler(seed=1).sample(100).mean())


def run_ftqc(program: Program, d: int, name: str) -> ToolResult:
    compiled, layout_seconds = measure_cpu_time(compile_program, program, build_machine(d))
    circuit, circuit_seconds = measure_cpu_time(lambda: compiled.circuit)
    decoder = compile_decoder(name, compiled, GraphCache(max_bytes=10**10))
    # A decoder is initialized on first use.
    _, setup_seconds = measure_cpu_time(count_failed_shots, circuit, decoder, 1)
    failure_count, sample_seconds = measure_cpu_time(
        count_failed_shots, circuit, decoder, SHOT_COUNT
    )
    compile_seconds = layout_seconds + circuit_seconds
    return (
        compile_seconds,
        setup_seconds,
        sample_seconds,
        failure_count,
        compute_detection_fraction(circuit),
    )


def build_peer_gates() -> dict[str, object]:
    """Return the peer's gates. Only S has a separate time step, as in ftqc.

    The others have no noise, and take that of the reset step which follows.
    """
    gates = dict(gate_to_iterator_cnots)
    for name in ("I", "H", "CX", "CNOT"):
        gates[name] = gates[name].copy()
        gates[name].noiseless = True
    return gates


def run_peer(program: Program, d: int, shot_count: int = SHOT_COUNT) -> ToolResult:
    qubit_count, layers = program.num_qubits, []
    for layer in schedule_program(program).layers:
        busy_patches = {patch for step in layer for patch in step.patches}
        # The peer has no S†. Up to a Pauli, which costs neither tool anything, it is S.
        lines = [
            f"{step.name.removesuffix('_DAG')} {' '.join(map(str, step.patches))}" for step in layer
        ]
        lines += [f"I {qubit}" for qubit in range(qubit_count) if qubit not in busy_patches]
        layers.append("\n".join(lines))
    observables = "".join(
        f"\nOBSERVABLE_INCLUDE({qubit}) rec[{qubit - qubit_count}]" for qubit in range(qubit_count)
    )
    logical = stim.Circuit("\nTICK\n".join(layers) + observables)
    layouts = unrot_surface_codes(qubit_count, distance=d)
    model = CircuitNoiseModel.from_layouts(*layouts)
    model.setup.set_var_param("prob", 1e-3)
    detectors = Detectors.from_layouts(*layouts, frame="pre-gate")
    circuit, compile_seconds = measure_cpu_time(
        lambda: experiment_from_circuit(
            logical, layouts, model, detectors, build_peer_gates(), anc_reset=True
        )
    )
    ancilla_coordinates = [
        {
            basis: [position for name, position in layout.anc_coords.items() if name[0] == basis]
            for basis in "XZ"
        }
        for layout in layouts
    ]
    decoder, setup_seconds = measure_cpu_time(MoMatching.from_circuit, circuit, ancilla_coordinates)

    def count_peer_failures() -> int:
        events, flips = circuit.compile_detector_sampler(seed=1).sample(
            shot_count, separate_observables=True
        )
        return int((decoder.decode_batch(events) != flips).any(axis=1).sum())

    failure_count, sample_seconds = measure_cpu_time(count_peer_failures)
    return (
        compile_seconds,
        setup_seconds,
        sample_seconds,
        failure_count,
        compute_detection_fraction(circuit),
    )


def main() -> None:
    print(f"case tool: seconds (speedup) to compile, set up and run {SHOT_COUNT} shots,")
    print("failures, and the fraction of detectors that fire")
    for case in sys.argv[1:] or CASES:
        qubit_count, layers, d = map(int, case.split("x"))
        program, results = build_mirror_program(qubit_count, layers), {}
        for name in ("peer", "correlated", "belief"):
            with ProcessPoolExecutor(1) as executor:  # so that no cache is warm
                call = (run_peer, program, d) if name == "peer" else (run_ftqc, program, d, name)
                *times, failure_count, detection_fraction = results[name] = executor.submit(
                    *call
                ).result()
            cells = (
                f"{seconds:.3f} ({peer_seconds / seconds:.1f}x)"
                for seconds, peer_seconds in zip(times, results["peer"], strict=False)
            )
            row = ", ".join(cells)
            print(f"{case} {name}: {row}, {failure_count}, {detection_fraction:.2%}", flush=True)


if __name__ == "__main__":
    main()
