"""Approximate Z rotations with Clifford and T gates, or estimate the T count of doing so."""

import cmath
import math
from functools import lru_cache

import numpy as np

from ftqc.lowering.unitaries import HADAMARD, find_shortest_clifford
from ftqc.utils.messages import InputError

MIN_SYNTHESIS_ERROR = 1e-12
"""Below this error, double precision cannot verify a synthesised rotation."""

_GATE_MATRICES = {
    "H": HADAMARD,
    "X": np.array([[0, 1], [1, 0]]),
    "S": np.diag([1, 1j]),
    "T": np.diag([1, cmath.exp(0.25j * math.pi)]),
}


def estimate_rotation_t_count(error: float) -> float:
    """Return the mean T count of a rotation at operator-norm `error`, fitted to `synthesize_rz`.

    >>> round(estimate_rotation_t_count(1e-10))
    102
    """
    return 3.03 * math.log2(1 / error) + 1.4


def predict_gridsynth_t_count(angle: float, error: float) -> float:
    """Return the fitted T count of a chain, of at least one T gate, within `error` of Rz(angle).

    >>> [round(predict_gridsynth_t_count(angle, 1e-8)) for angle in (0.3, 1e-7)]
    [82, 96]
    """
    offset = max(compute_exact_angle_offset(angle), MIN_SYNTHESIS_ERROR)
    # Where the exact gate itself is within `error`, the chain is made twice as accurate as that.
    chain_error = min(error, offset / 4)
    return max(estimate_rotation_t_count(error), compute_t_count_bound(offset, chain_error) - 3.5)


def compute_exact_angle_offset(angle: float) -> float:
    """Return the distance from `angle` to the nearest multiple of pi/4, in radians."""
    return abs(math.remainder(angle, math.pi / 4))


def compute_t_count_bound(offset: float, error: float) -> float:
    """Return the T count, up to a constant, that an angle `offset` from an exact one requires.

    The real part of the matrix's first entry must lie in an interval of width `offset * error`
    just below 1, where a circuit of n T gates gives values that are 2**(-n/2) apart.
    """
    return -2 * math.log2(offset * error)


def reset_gridsynth_caches() -> None:
    """Put the process-wide caches of Qiskit's gridsynth in one fixed state.

    They hold results of randomised factoring, so earlier calls change the gates that a later call
    returns. Only this transpiler pass clears them, and only if its circuit has an RZ gate.
    """
    from qiskit.circuit import Qubit
    from qiskit.circuit.library import RZGate
    from qiskit.dagcircuit import DAGCircuit
    from qiskit.transpiler.passes import SynthesizeRZRotations

    dag, qubits = DAGCircuit(), [Qubit()]
    dag.add_qubits(qubits)
    dag.apply_operation_back(RZGate(0.0), qubits)
    SynthesizeRZRotations(approximation_degree=0.99).run(dag)


@lru_cache(maxsize=65536)
def synthesize_rz(angle: float, error: float) -> tuple[tuple[str, ...], float]:
    """Return gates within `error` of Rz(`angle`), and their actual error.

    Both errors are in operator norm, up to a global phase.
    """
    reset_gridsynth_caches()
    return run_gridsynth(angle, error)


def run_gridsynth(angle: float, error: float) -> tuple[tuple[str, ...], float]:
    """Like `synthesize_rz`, but the result depends on the calls since `reset_gridsynth_caches`."""
    from qiskit.synthesis import gridsynth_rz

    if error < MIN_SYNTHESIS_ERROR:
        raise InputError(
            f"a rotation cannot be synthesised to error={error:.1e}, "
            f"expected at least {MIN_SYNTHESIS_ERROR:.0e}"
        )
    names = [instruction.name.upper() for instruction in gridsynth_rz(angle, error).data]
    residue = np.diag([1, cmath.exp(-1j * angle)])
    for name in reversed(names):
        residue = residue @ _GATE_MATRICES[name]
    first, second = np.linalg.eigvals(residue)
    actual_error = 2 * math.sin(abs(cmath.phase(first / second)) / 4)
    if actual_error > error:
        raise RuntimeError(
            f"gridsynth's Rz({angle}) has error={actual_error:.2e}, expected at most {error:.2e}"
        )
    # Shorten each run of Clifford gates between two T gates.
    gates: list[str] = []
    for cliffords in " ".join(names).split("T"):
        gates += [wire_gate.gate for wire_gate in find_shortest_clifford(tuple(cliffords.split()))]
        gates.append("T")
    return tuple(gate for gate in gates[:-1] if gate != "I"), actual_error
