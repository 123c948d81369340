"""Time estimates of large circuits: against qdk.qre, at ten times the size, and with nesting."""

import os
import random
import tracemalloc

import cirq
from stopwatch import measure_cpu_time

import ftqc
from ftqc.frontends.loading import to_program
from ftqc.lowering.routine_builder import build_routine


def build_flat_circuit(gate_count: int) -> cirq.Circuit:
    """Return `gate_count` random Clifford+T gates on 25 qubits, with no subcircuit."""
    rng = random.Random(0)
    qubits = cirq.LineQubit.range(25)
    moments = []
    for _ in range(gate_count // 20):
        order = rng.sample(qubits, 25)
        single_qubit_gates = [rng.choice([cirq.H, cirq.S, cirq.T])(qubit) for qubit in order[10:]]
        cnots = map(cirq.CX, order[:5], order[5:10], strict=False)
        moments.append(cirq.Moment(*single_qubit_gates, *cnots))
    return cirq.Circuit.from_moments(*moments)


def estimate_with_qdk(circuit: cirq.Circuit) -> object:
    os.environ["QDK_PYTHON_TELEMETRY"] = "none"
    from qdk import qre
    from qdk.qre.application import CirqApplication
    from qdk.qre.models import GateBased, RoundBasedFactory, SurfaceCode

    hardware = GateBased(error_rate=1e-3, gate_time=50, measurement_time=100)
    query = SurfaceCode.q() * RoundBasedFactory.q()
    return qre.estimate(CirqApplication(circuit), hardware, query, max_error=1e-3)


def measure_peak_bytes(circuit: cirq.Circuit) -> int:
    tracemalloc.start()
    ftqc.estimate(circuit)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes


def estimate_modular_exponentiation() -> object:
    from qualtran.bloqs.cryptography.rsa import ModExp

    return ftqc.estimate(to_program(ModExp(7, 2**2048 - 1157, exp_bitsize=4096, x_bitsize=2048)))


def main() -> None:
    small = build_flat_circuit(10**5)
    for warm_up in (estimate_with_qdk, ftqc.estimate):
        warm_up(build_flat_circuit(100))
    _, qdk_seconds = measure_cpu_time(estimate_with_qdk, small)
    _, ftqc_seconds = measure_cpu_time(ftqc.estimate, small)
    print(f"1e5 gates: {ftqc_seconds:.2f} s, and qdk.qre {qdk_seconds:.2f} s")
    large = build_flat_circuit(10**6)
    time_ratio = measure_cpu_time(ftqc.estimate, large)[1] / ftqc_seconds
    memory_ratio = measure_peak_bytes(large) / measure_peak_bytes(small)
    print(f"1e6 gates: {time_ratio:.1f}x the time, {memory_ratio:.1f}x the memory")
    nested = build_flat_circuit(1000)
    for _ in range(3):
        nested = cirq.Circuit(cirq.CircuitOperation(nested.freeze(), 1000))
    print(f"1e12 nested gates: {measure_cpu_time(ftqc.estimate, nested)[1]:.2f} s")
    routine_fraction = measure_cpu_time(build_routine, small)[1] / ftqc_seconds
    print(f"building the routine of 1e5 gates: {routine_fraction:.2f} of the estimate's time")
    _, qualtran_seconds = measure_cpu_time(estimate_modular_exponentiation)
    print(f"Qualtran's 2,048-bit ModExp: {qualtran_seconds:.1f} s")


if __name__ == "__main__":
    main()
