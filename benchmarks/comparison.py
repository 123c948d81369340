"""Compare large workloads with Microsoft's estimator, changing one assumption at a time."""

import json
import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from stopwatch import measure_cpu_time

import ftqc
from ftqc.frontends.counts import read_counts
from ftqc.report.tables import format_duration
from ftqc.utils.documents import read_document
from ftqc.utils.files import get_bundled_path

FAST_HARDWARE = {"p": 1e-3, "round_time": "400ns", "reaction_time": "0s"}
ATOM_HARDWARE = read_document(get_bundled_path("data", "hardware", "neutral-atom.yaml"))
SCENARIOS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "400 ns, textbook, injection": (
        FAST_HARDWARE,
        {"error_model": "textbook", "source": "injection"},
    ),
    "+ calibrated rates": (FAST_HARDWARE, {"source": "injection"}),
    "+ cultivation": (FAST_HARDWARE, {}),
    "+ 10 us reaction": (FAST_HARDWARE | {"reaction_time": "10us"}, {}),
    "neutral-atom": (ATOM_HARDWARE, {}),
}


def estimate_with_qdk(counts: ftqc.LogicalCounts) -> str:
    os.environ["QDK_PYTHON_TELEMETRY"] = "none"
    from qdk.estimator import LogicalCounts

    qdk_counts = {
        "numQubits": counts.qubits,
        "tCount": counts.t_count,
        "cczCount": counts.toffoli_count,
        "rotationCount": counts.rotation_count,
        "rotationDepth": counts.rotation_depth,
        "measurementCount": counts.measurement_count,
    }
    result = LogicalCounts(qdk_counts).estimate({"errorBudget": counts.budget})
    totals, breakdown = result["physicalCounts"], result["physicalCounts"]["breakdown"]
    return (
        f"{totals['physicalQubits'] / 1e6:.3g}M, {format_duration(totals['runtime'] * 1e-9)}, "
        f"d={result['logicalQubit']['codeDistance']}, "
        f"{breakdown['algorithmicLogicalQubits']} patches, {breakdown['logicalDepth']:.3g} steps, "
        f"factories {breakdown['physicalQubitsForTfactories']:.3g}"
    )


def estimate_with_ftqc(program: object, machine: dict[str, Any], options: dict[str, Any]) -> str:
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "machine.json")
        path.write_text(json.dumps(machine))
        result = ftqc.estimate(program, hardware=path, **options)
    return (
        f"{result.physical_qubits / 1e6:.3g}M, {format_duration(result.runtime_seconds)}, "
        f"d={result.distance}, {result.toffoli}, pace {result.pace}, {result.limited_by}, "
        f"{result.rotations} rotations, {result.t_states:,} T and {result.ccz_states:,} CCZ states"
    )


def estimate_with_qre(circuit: Any) -> str:
    """Describe the design of `qdk.qre` with the minimum qubits × time. Its rounds take 400 ns."""
    os.environ["QDK_PYTHON_TELEMETRY"] = "none"
    from qdk import qre
    from qdk.qre.application import CirqApplication
    from qdk.qre.models import GateBased, RoundBasedFactory, SurfaceCode

    hardware = GateBased(error_rate=1e-3, gate_time=50, measurement_time=100)
    query = SurfaceCode.q() * RoundBasedFactory.q()
    table = qre.estimate(CirqApplication(circuit), hardware, query, max_error=1e-3)
    best = min(table, key=lambda entry: entry.qubits * entry.runtime)
    state_count = sum(factory.states for factory in best.factories.values())
    return (
        f"{best.qubits / 1e6:.3g}M, {format_duration(best.runtime * 1e-9)}, "
        f"{state_count:,} magic states"
    )


def compare_dynamics() -> None:
    """Print both estimators' results for the same Ising and Hubbard circuits."""
    for name in ("ising", "hubbard"):
        circuit = ftqc.load_program(f"example:workloads/{name}.py")
        print(f"{name}\n  qdk.qre: {estimate_with_qre(circuit)}")
        machine, options = SCENARIOS["400 ns, textbook, injection"]
        unbatched = estimate_with_ftqc(circuit, machine, options | {"rotations": "single"})
        print(f"  400 ns, textbook, injection, no batches: {unbatched}")
        for scenario, (machine, options) in SCENARIOS.items():
            print(f"  {scenario}: {estimate_with_ftqc(circuit, machine, options)}", flush=True)


def main() -> None:
    for name in ("chemistry", "factoring", "rsa2048"):
        document = read_document(get_bundled_path("data", "workloads", f"{name}.yaml"))
        counts = read_counts(document, name)
        _, seconds = measure_cpu_time(ftqc.estimate, counts)
        _, frontier_seconds = measure_cpu_time(partial(ftqc.estimate, counts, frontier=True))
        print(f"{name}: {seconds:.2f} s, {frontier_seconds:.2f} s with the frontier")
        print(f"  qdk: {estimate_with_qdk(counts)}")
        for scenario, (machine, options) in SCENARIOS.items():
            print(f"  {scenario}: {estimate_with_ftqc(counts, machine, options)}", flush=True)


if __name__ == "__main__":
    main()
    compare_dynamics()
