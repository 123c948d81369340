"""A result does not depend on what the process computed before it.

Qiskit's caches cannot be inspected, so each order runs in a new process.
"""

import json
import subprocess
import sys

import pytest

from tests.helpers import mark_long

SCRIPT = """
import json, sys
import cirq, ftqc
from ftqc.lowering.rotations.plan import RotationPlan
from ftqc.lowering.unrolling import lower_circuit

def build_circuit(size):
    qubits = cirq.LineQubit.range(3)
    layers = [[cirq.rx(0.1 * size + 0.137 * k).on_each(qubits), cirq.CZ(*qubits[:2]),
               cirq.H.on_each(qubits), cirq.CX(*qubits[1:]), cirq.T(qubits[1])]
              for k in range(size)]
    return cirq.Circuit(layers)

def compile_gridsynth(size):
    return lower_circuit(build_circuit(6 * size)).compute_digest()

def compile_mixed(size):
    plan = RotationPlan("single", "mixed", 1e-6)
    return lower_circuit(build_circuit(size), plan).compute_digest()

def compute_estimate(size):
    options = {"rotations": "single", "rotation_formula": "mixed", "schedule": "direct"}
    result = ftqc.estimate(build_circuit(size), budget=1e-6, **options)
    return result.physical_qubits, result.runtime_seconds, result.errors, result.rotation_counts

function_name, *sizes = sys.argv[1:]
print(json.dumps({size: globals()[function_name](int(size)) for size in sizes}))
"""


def run_in_new_process(function_name, sizes):
    command = [sys.executable, "-c", SCRIPT, function_name, *sizes]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


@pytest.mark.parametrize(
    "function_name",
    ["compile_gridsynth", mark_long("compile_mixed"), mark_long("compute_estimate")],
)
def test_results_are_the_same_in_either_order(function_name):
    sizes = ["1", "2"]
    expected = run_in_new_process(function_name, sizes)
    assert run_in_new_process(function_name, sizes[::-1]) == expected
