"""Time loading OpenQASM: version 3 against version 2, Qiskit's parser, and nested gates."""

import random
from pathlib import Path

from qiskit import qasm2
from stopwatch import measure_cpu_time

from ftqc.frontends.qasm import parse_qasm
from ftqc.frontends.qiskit import from_qiskit
from ftqc.lowering.routine_builder import build_routine
from ftqc.programs.counting import compute_logical_counts

GATE_COUNT = 100_000


def format_gates(qubit_count: int, has_rotations: bool) -> str:
    """Return random gates. Rotations on many qubits rarely repeat, which is the slowest case."""
    rng, lines = random.Random(0), []
    for _ in range(GATE_COUNT // 2):
        control, target, qubit = rng.sample(range(qubit_count), 3)
        single_qubit_gate = (
            f"rz({rng.random()})" if has_rotations else rng.choice(["h", "t", "tdg"])
        )
        lines += [f"cx q[{control}],q[{target}];", f"{single_qubit_gate} q[{qubit}];"]
    return "\n".join(lines)


def load_text(text: str) -> object:
    return parse_qasm(text, Path("benchmark.qasm"), {})


def main() -> None:
    for qubit_count, has_rotations in ((50, False), (1000, True)):
        body = format_gates(qubit_count, has_rotations)
        qasm2_text = f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{qubit_count}];\n{body}'
        qasm3_text = f'OPENQASM 3.0; include "stdgates.inc"; qubit[{qubit_count}] q;\n{body}'
        qasm2_seconds = measure_cpu_time(load_text, qasm2_text)[1]
        qasm3_seconds = measure_cpu_time(load_text, qasm3_text)[1]
        qiskit_seconds = measure_cpu_time(
            lambda text: from_qiskit(qasm2.loads(text), {}), qasm2_text
        )[1]
        print(
            f"{qubit_count} qubits, {'rotations' if has_rotations else 'Clifford+T'}: "
            f"version 2 takes {qasm2_seconds / GATE_COUNT * 1e6:.0f} µs a gate, "
            f"{qasm2_seconds / qiskit_seconds:.1f}x the time through Qiskit's parser, "
            f"and version 3 takes {qasm3_seconds / qasm2_seconds:.1f}x the time of version 2"
        )
    nested = "".join(f"gate g{level + 1} a {{ g{level} a; g{level} a; }}" for level in range(40))
    text = f"OPENQASM 3; gate g0 a {{ t a; }} {nested} qubit q; for int i in [1:10**9] g40 q;"
    counts, seconds = measure_cpu_time(
        lambda: compute_logical_counts(build_routine(load_text(text)))
    )
    print(f"{counts.t_count:.1e} T gates in nested definitions and a loop: {seconds:.2f} s")


if __name__ == "__main__":
    main()
