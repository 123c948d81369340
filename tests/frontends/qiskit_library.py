"""Build an example, at any size `n`, of each gate and circuit in `qiskit.circuit.library`."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import library as lib
from qiskit.quantum_info import (
    Pauli,
    SparseObservable,
    SparsePauliOp,
    random_statevector,
    random_unitary,
)

ANGLES = (0.3, -1.1, 2.3, 0.7)


def _sample_angles(count):
    return np.random.default_rng(count).uniform(-3, 3, count).tolist()


def _build_adjacency_matrix(n):
    """Return the adjacency matrix of the complete graph on `n` vertices."""
    return np.ones((n, n), dtype=int) - np.eye(n, dtype=int)


def _build_pauli(n):
    return Pauli(("XYZ" * n)[:n])


def _build_hamiltonian(n):
    """Return an `n`-qubit operator whose terms commute, so that a product formula is exact."""
    return SparsePauliOp(["Z" * n, "XX" + "I" * (n - 2)], [0.4, 0.9])


def _build_formula(n):
    return " ^ ".join(f"(x{index} & ~x{index + 1})" for index in range(n - 1))


def _list_signs(n):
    return [-1 if index % 3 else 1 for index in range(2**n)]


def _build_rotation_circuit(n):
    circuit = QuantumCircuit(n)
    circuit.ry(0.3, range(n))
    circuit.cz(0, 1)
    return circuit


def _sample_unitaries(count):
    return [random_unitary(2, seed=index).data for index in range(count)]


def _get_polynomial_arguments(n):
    return n, [0, 2], [[0.1, 0.2], [0.3, 0.1, 0.05]]


def _get_amplitude_arguments(n):
    return n, [1, 0.5], [0, 1], (0, 3), (0, 2), 0.25, [0, 1]


_ARGUMENTS = {
    "AND AndGate OR OrGate InnerProduct InnerProductGate QFT QFTGate Barrier": lambda n: (n,),
    "FullAdderGate HalfAdderGate ModularAdderGate MultiplierGate": lambda n: (n,),
    "CDKMRippleCarryAdder DraperQFTAdder VBERippleCarryAdder": lambda n: (n,),
    "HRSCumulativeMultiplier RGQFTMultiplier": lambda n: (n - 1,),
    "EfficientSU2 efficient_su2 RealAmplitudes real_amplitudes": lambda n: (n,),
    "ExcitationPreserving excitation_preserving": lambda n: (n,),
    "PauliFeatureMap pauli_feature_map ZFeatureMap z_feature_map": lambda n: (n,),
    "ZZFeatureMap zz_feature_map": lambda n: (n,),
    "PauliTwoDesign pauli_two_design QuantumVolume quantum_volume": lambda n: (n, 2, 1),
    "NLocal": lambda n: (n, lib.HGate(), lib.CXGate(), "linear"),
    "TwoLocal n_local": lambda n: (n, "ry", "cz"),
    "random_bitwise_xor random_iqp XOR BitwiseXorGate": lambda n: (n, 3),
    "MCXGate MCXGrayCode MCXRecursive MCXVChain": lambda n: (n + 1,),
    "MCPhaseGate MCU1Gate": lambda n: (0.3, n),
    "MCMT MCMTGate MCMTVChain": lambda n: (lib.HGate(), n, 2),
    "MCGupDiag": lambda n: (_sample_unitaries(1)[0], n, 0, 0),
    "BitFlipOracleGate PhaseOracle PhaseOracleGate": lambda n: (_build_formula(n),),
    "Diagonal DiagonalGate": lambda n: (np.exp(1j * np.array(_sample_angles(2**n))).tolist(),),
    "EvolvedOperatorAnsatz evolved_operator_ansatz": lambda n: (_build_hamiltonian(n),),
    "hamiltonian_variational_ansatz": lambda n: (_build_hamiltonian(n),),
    "QAOAAnsatz qaoa_ansatz": lambda n: (SparsePauliOp("Z" * n),),
    "ExactReciprocal ExactReciprocalGate": lambda n: (n, 0.1),
    "FourierChecking fourier_checking": lambda n: (_list_signs(n), _list_signs(n)[::-1]),
    "GMS": lambda n: (n, (0.3 * _build_adjacency_matrix(n)).tolist()),
    "GR": lambda n: (n, 0.3, 0.4),
    "GRX GRY GRZ MSGate": lambda n: (n, 0.3),
    "GraphState GraphStateGate IQP iqp": lambda n: (_build_adjacency_matrix(n),),
    "HiddenLinearFunction hidden_linear_function": lambda n: (_build_adjacency_matrix(n),),
    "GroverOperator grover_operator": lambda n: (_build_rotation_circuit(n),),
    "HamiltonianGate": lambda n: (_build_hamiltonian(n).to_matrix(), 0.3),
    "Initialize StatePreparation": lambda n: (random_statevector(2**n, seed=1),),
    "Isometry": lambda n: (random_unitary(2**n, seed=1).data[:, :2], 0, 0),
    "IntegerComparator IntegerComparatorGate": lambda n: (n + 1, 2**n - 1),
    "LinearAmplitudeFunction LinearAmplitudeFunctionGate": _get_amplitude_arguments,
    "LinearFunction": lambda n: (np.tri(n, dtype=bool),),
    "LinearPauliRotations LinearPauliRotationsGate": lambda n: (n, 0.3, 0.2),
    "PauliEvolutionGate": lambda n: (
        [_build_hamiltonian(n), SparseObservable("1" * (n - 1) + "X")],
        0.3,
    ),
    "PauliGate": lambda n: (_build_pauli(n).to_label(),),
    "PauliProductMeasurement": lambda n: (_build_pauli(n),),
    "PauliProductRotationGate": lambda n: (_build_pauli(n), 0.3),
    "Permutation": lambda n: (n, [*range(1, n), 0]),
    "PermutationGate": lambda n: ([*range(1, n), 0],),
    "PhaseEstimation phase_estimation": lambda n: (n, _build_rotation_circuit(2)),
    "PiecewiseChebyshev": lambda n: (np.sin, 2, [0, 2, 2**n], n),
    "PiecewiseChebyshevGate": lambda n: (np.sin, n, 2, [0, 2]),
    "PiecewiseLinearPauliRotations PiecewiseLinearPauliRotationsGate": lambda n: (
        (n, [0, 2], [0.1, 0.3], [0.2, 0.5])
    ),
    "PiecewisePolynomialPauliRotations": _get_polynomial_arguments,
    "PiecewisePolynomialPauliRotationsGate": _get_polynomial_arguments,
    "PolynomialPauliRotations PolynomialPauliRotationsGate": lambda n: (n, [0.1, 0.2, 0.3]),
    "QuadraticForm QuadraticFormGate": lambda n: (3, _build_adjacency_matrix(n), [1] * n, 1),
    "UCGate": lambda n: (_sample_unitaries(2 ** (n - 1)),),
    "UCPauliRotGate": lambda n: (_sample_angles(2**n), "Y"),
    "UCRXGate UCRYGate UCRZGate": lambda n: (_sample_angles(2**n),),
    "UniformSuperpositionGate": lambda n: (2**n - 1,),
    "UnitaryGate": lambda n: (random_unitary(2**n, seed=1),),
    "UnitaryOverlap unitary_overlap": lambda n: (
        _build_rotation_circuit(n),
        lib.real_amplitudes(n),
    ),
    "WeightedAdder WeightedSumGate": lambda n: (n, list(range(1, n + 1))),
}
SIZED_ARGUMENTS = {
    name: arguments for names, arguments in _ARGUMENTS.items() for name in names.split()
}
_ANGLE_COUNTS = {"RVGate": 3} | {
    gate.base_class.__name__: len(gate.params)
    for gate in lib.get_standard_gate_name_mapping().values()
}
_NOT_CIRCUITS = {"BlueprintCircuit", "FunctionalPauliRotations", "get_standard_gate_name_mapping"}
LIBRARY_NAMES = sorted(
    name
    for name, value in vars(lib).items()
    if callable(value) and not name.startswith("_") and name not in _NOT_CIRCUITS
)


def wrap_in_circuit(gate):
    circuit = QuantumCircuit(gate.num_qubits, gate.num_clbits)
    circuit.append(gate, circuit.qubits, circuit.clbits)
    return circuit


def build_example(name, size):
    """Return a circuit of the library entry `name` at `size`, with all parameters bound."""
    arguments = (
        SIZED_ARGUMENTS[name](size)
        if name in SIZED_ARGUMENTS
        else ANGLES[: _ANGLE_COUNTS.get(name, 0)]
    )
    instance = getattr(lib, name)(*arguments)
    circuit = instance if isinstance(instance, QuantumCircuit) else wrap_in_circuit(instance)
    return circuit.assign_parameters(_sample_angles(circuit.num_parameters))
