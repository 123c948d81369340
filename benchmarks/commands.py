"""Time whole commands, including start-up: `commands.py [simulate] [wide] [run]`.

`simulate` takes a minute and a half, and needs the `bench` extra. The others take a minute each.
"""

import compileall
import json
import os
import resource
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from stopwatch import CHECKOUT

from ftqc.programs.generators import build_mirror_program

_QASM_GATE_NAMES = {"H": "h", "S": "s", "S_DAG": "sdg", "CX": "cx"}
_PEER_SCRIPT = "import peer; print(peer.run_peer(peer.build_mirror_program(8, 32), 5, 10_000)[3])"


def format_mirror_program(qubit_count: int, layer_count: int) -> str:
    """Return a mirror program of the given size as OpenQASM 2."""
    gates = (op for op in build_mirror_program(qubit_count, layer_count).ops if op.gate != "M")
    lines = []
    for op in gates:
        operands = ",".join(f"q[{qubit}]" for qubit in op.qubits)
        lines.append(f"{_QASM_GATE_NAMES[op.gate]} {operands};")
    header = f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{qubit_count}]; creg c[{qubit_count}];'
    return "\n".join([header, *lines, "measure q -> c;"])


def format_fourier_program() -> str:
    """Return QASMBench's `qft_n4`: the four-qubit Fourier transform of one basis state."""
    lines = ['OPENQASM 2.0; include "qelib1.inc"; qreg q[4]; creg c[4]; x q[0]; x q[2]; barrier q;']
    for j in range(4):
        lines += [*(f"cu1(pi/{2 ** (j - k)}) q[{j}],q[{k}];" for k in range(j)), f"h q[{j}];"]
    return "\n".join([*lines, "measure q -> c;"])


class CommandCost(NamedTuple):
    """A command's time, and its `result`: a failure count or a total variation distance."""

    wall_seconds: float
    cpu_seconds: float
    result: float


def get_child_cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def measure_command(name: str, *arguments: object) -> CommandCost:
    """Run Python with `arguments` on this checkout. Peak memory is summed over its processes."""
    paths = os.pathsep.join([str(CHECKOUT), str(CHECKOUT / "benchmarks")])
    command = [sys.executable, "-P", *map(str, arguments)]
    peak_bytes = 0
    with tempfile.TemporaryFile() as output:
        start = time.monotonic()
        cpu_before = get_child_cpu_seconds()
        process = psutil.Popen(command, env=os.environ | {"PYTHONPATH": paths}, stdout=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                process_tree = [process, *process.children(recursive=True)]
                peak_bytes = max(
                    peak_bytes, sum(member.memory_info().rss for member in process_tree)
                )
            time.sleep(0.05)
        wall_seconds = time.monotonic() - start
        if process.returncode:
            sys.exit(f"{name} failed with exit code {process.returncode}")
        output.seek(0)
        result = json.load(output)
    if isinstance(result, dict):
        result = result["points"][0]["errors"] if "points" in result else result["total_variation"]
    cost = CommandCost(wall_seconds, get_child_cpu_seconds() - cpu_before, result)
    print(
        f"{name}: {wall_seconds:.1f} s, {cost.cpu_seconds:.1f} CPU s, "
        f"{peak_bytes / 1e9:.2f} GB, result {result:.4g}",
        flush=True,
    )
    return cost


def measure_ftqc(name: str, text: str, options: str, decoder: str) -> CommandCost:
    """Measure the subcommand and flags in `options` on the OpenQASM program `text`."""
    command, *flags = options.split()
    with tempfile.TemporaryDirectory() as directory:
        program = Path(directory, "program.qasm")
        program.write_text(text)
        arguments = [command, program, *flags, "-p", 1e-3, "--workers", 1, "--decoder", decoder]
        return measure_command(f"{name}, {decoder}", "-m", "ftqc", *arguments, "--json")


def main() -> None:
    parts = sys.argv[1:] or ["simulate", "wide", "run"]
    compileall.compile_dir(CHECKOUT / "ftqc", quiet=1)
    if "simulate" in parts:
        job = ("8 x 32", format_mirror_program(8, 32), "simulate -d 5 --max-shots 10000")
        belief = measure_ftqc(*job, "belief")
        correlated = measure_ftqc(*job, "correlated")
        peer = measure_command("8 x 32, peer", "-c", _PEER_SCRIPT)
        print(
            f"8 x 32: {peer.wall_seconds / belief.wall_seconds:.2f} times the peer's speed "
            f"({peer.cpu_seconds / belief.cpu_seconds:.2f} by CPU time; target 2.5), at "
            f"{belief.result / correlated.result:.2f} of correlated's failures (target 0.6)"
        )
    if "wide" in parts:
        measure_ftqc(
            "64 x 100", format_mirror_program(64, 100), "simulate -d 5 --max-shots 1000", "belief"
        )
        print("64 x 100: the target is 90 s and 1.5 GB")
    if "run" in parts:
        measure_ftqc("qft_n4", format_fourier_program(), "run -d 3 --shots 1000 --seed 1", "belief")


if __name__ == "__main__":
    main()
