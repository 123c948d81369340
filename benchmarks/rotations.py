"""Measure the rotation methods' savings against commit 9702beb, and time 1e5 rotations.

With `FTQC_PUBLIC_CIRCUITS`, the `.qasm` files under that directory are compared too.
"""

import json
import math
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from stopwatch import CHECKOUT, extract_release

BASELINE_COMMIT = "9702beb"
TARGET_GAINS = {"ising": 12, "fourier": 50, "fourier_written_out": 20}
PROGRAMS_SOURCE = """
import math
import cirq

def ising(side=10, steps=36):
    site = cirq.GridQubit
    bond = cirq.ZZ ** (0.2 / math.pi)
    step = []
    for first in (0, 1):
        pairs = [(line, k) for line in range(side) for k in range(first, side - 1, 2)]
        step.append(cirq.Moment(bond(site(line, k), site(line, k + 1)) for line, k in pairs))
        step.append(cirq.Moment(bond(site(k, line), site(k + 1, line)) for line, k in pairs))
    spins = site.square(side)
    step.append(cirq.Moment(cirq.rx(0.3).on_each(spins)))
    loop = cirq.CircuitOperation(cirq.FrozenCircuit(step), steps)
    return cirq.Circuit(loop, cirq.measure(spins, key="m"))

bits = cirq.LineQubit.range(30)
start, end = cirq.H.on_each(bits), cirq.measure(bits, key="m")
gates = [
    cirq.CZ(later, bit) ** 2.0 ** (bit.x - later.x) if later != bit else cirq.H(bit)
    for bit in bits
    for later in bits[bit.x :]
]
fourier = cirq.Circuit(start, cirq.qft(*bits), end)
fourier_written_out = cirq.Circuit(start, gates, end)
"""
ESTIMATE_SCRIPT = """
import json, sys, ftqc
for spec in sys.argv[2:]:
    try:
        result = ftqc.estimate(spec, **json.loads(sys.argv[1]))
        print(result.physical_qubits, result.runtime_seconds)
    except ftqc.InputError:
        print("nan nan")
"""


def estimate_in_checkout(
    checkout: Path, specs: list[str], **options: str
) -> list[tuple[float, float]]:
    """Return the physical qubits and run time of each of `specs`, by the code in `checkout`."""
    command = [sys.executable, "-P", "-c", ESTIMATE_SCRIPT, json.dumps(options), *specs]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    lines = subprocess.check_output(command, env=environment, text=True).splitlines()
    return [(float(qubits), float(seconds)) for qubits, seconds in map(str.split, lines)]


def report_gains(directory: Path) -> None:
    (directory / "programs.py").write_text(PROGRAMS_SOURCE)
    specs = [f"{directory}/programs.py:{name}" for name in TARGET_GAINS]
    paths = [*(CHECKOUT / "data").glob("programs/*.py"), *(CHECKOUT / "data").glob("work*/*.yaml")]
    if public_directory := os.environ.get("FTQC_PUBLIC_CIRCUITS"):
        paths += Path(public_directory).rglob("*.qasm")
    all_specs = [*specs, *map(str, sorted(paths))]
    with extract_release(BASELINE_COMMIT) as baseline_checkout:
        baseline = estimate_in_checkout(baseline_checkout, all_specs)
    current = estimate_in_checkout(CHECKOUT, all_specs)
    gridsynth = estimate_in_checkout(CHECKOUT, all_specs, rotation_formula="gridsynth")
    for spec, *results in zip(all_specs, baseline, gridsynth, current, strict=True):
        baseline_volume, gridsynth_volume, volume = map(math.prod, results)
        name = Path(spec).name.removeprefix("programs.py:")
        if (
            name in TARGET_GAINS
            or abs(gridsynth_volume / volume - 1) > 1e-9
            or baseline_volume < volume
        ):
            cells = "; ".join(
                f"{qubits:,.0f} qubits, {seconds:.3g} s" for qubits, seconds in results
            )
            gain, gridsynth_gain = baseline_volume / volume, gridsynth_volume / volume
            print(
                f"{name}: {gain:.3g} times less (target {TARGET_GAINS.get(name, 1)}), and "
                f"{gridsynth_gain:.3g} times less than by gridsynth: {cells}"
            )


def build_flat_programs() -> dict[str, list[str]]:
    """Return the OpenQASM statements of programs with 1e5 rotations on 100 qubits, by name."""
    rng = random.Random(0)
    bonds = [(qubit, qubit + 1) for qubit in range(100) if qubit % 10 < 9] + [
        (qubit, qubit + 10) for qubit in range(90)
    ]
    step = [f"rzz(0.2) q[{a}],q[{b}];" for a, b in bonds] + [
        f"rx(0.3) q[{qubit}];" for qubit in range(100)
    ]
    random_statements = []
    for layer in range(1000):
        random_statements += [
            f"rz({rng.uniform(0, 6)}) q[{qubit}]; h q[{qubit}];" for qubit in range(100)
        ]
        random_statements += [f"cx q[{qubit}],q[{qubit + 1}];" for qubit in range(layer % 2, 99, 2)]
    return {"Trotter steps": step * 358, "random angles": random_statements}


def report_times(directory: Path) -> None:
    header = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[100]; creg c[100];'
    for name, lines in build_flat_programs().items():
        path = directory / "flat.qasm"
        path.write_text("\n".join([header, *lines, "measure q -> c;"]))
        command = [sys.executable, "-m", "ftqc", "estimate", str(path), "--json"]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert not status
        print(
            f"1e5 rotations, {name}: {usage.ru_utime + usage.ru_stime:.1f} CPU s and "
            f"{usage.ru_maxrss / 2**20:.2f} GB for the whole command (targets 10 s and 2 GB)"
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as directory:
        report_gains(Path(directory))
        report_times(Path(directory))


if __name__ == "__main__":
    main()
