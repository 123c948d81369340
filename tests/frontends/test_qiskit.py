import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3, qpy
from qiskit.circuit import Gate, Parameter, library
from qiskit.circuit.classical import expr, types
from qiskit.quantum_info import Operator, random_clifford, random_unitary

import ftqc
from ftqc.frontends.qiskit import from_qiskit, read_qpy
from tests.frontends.support import (
    are_equal_up_to_phase,
    compute_unitary,
    count_non_clifford,
    get_final_values,
    read_qasm,
    simulate_registers,
)


def test_control_flow_is_equal_in_qiskit_and_its_export():
    c, out = ClassicalRegister(2, "c"), ClassicalRegister(6, "out")
    source = QuantumCircuit(QuantumRegister(6), c, out)
    source.h([0, 1])
    source.measure([0, 1], c)
    with source.if_test((c, 2)) as else_branch:
        source.x(2)
    with else_branch, source.box():
        source.x(3)
    with source.switch(c) as case:
        with case(0, 3):
            source.x(4)
        with case(case.DEFAULT), source.if_test(expr.logic_and(c[0], expr.less(c, 2))):
            source.x(5)
    flag = source.add_var("flag", expr.bit_xor(c[0], c[1]))
    with source.for_loop(range(3)), source.if_test(expr.logic_not(flag)):
        source.x(2)
    source.measure(range(6), out)
    expected = dict.fromkeys(["011100", "101001", "000110", "011111"], 0.25)
    for circuit in (from_qiskit(source, {}), read_qasm(qasm3.dumps(source))):
        assert simulate_registers(circuit)["out"] == pytest.approx(expected)


def test_for_loops_repeat_and_bind_their_index():
    source = QuantumCircuit(1, 2)
    with source.for_loop(range(10**9)):
        source.t(0)
    with source.for_loop(range(1, 4)) as index:
        source.rz(index * np.pi / 4, 0)
    assert count_non_clifford(from_qiskit(source, {})) == (10**9 + 2, 0, 0)
    source = QuantumCircuit(1, 1)
    index = expr.Var.new("k", types.Uint(8))
    with source.for_loop(range(5), index), source.if_test(expr.greater(index, 1)):
        source.x(0)
    source.measure(0, 0)
    assert get_final_values(from_qiskit(source, {})) == {"c": "1"}


def test_gates_are_identified_by_effect_not_name():
    subcircuit = QuantumCircuit(2, name="cx", global_phase=0.4)
    subcircuit.ry(0.3, 0)
    subcircuit.cz(0, 1)
    source = QuantumCircuit(4)
    source.append(subcircuit.to_gate(), [1, 0])
    source.append(
        subcircuit.to_gate().control(2, ctrl_state=1, annotated=True).inverse(True), range(4)
    )
    subcircuit.name = "other"  # Qiskit's `control` identifies a gate by its name
    source.append(subcircuit.to_gate().control(1, annotated=False), [3, 0, 2])
    source.append(library.CUGate(0.1, 0.2, 0.3, 0.4).control(1, annotated=True), [0, 1, 2])
    source.unitary(random_unitary(4, seed=1), [2, 0])
    source.append(library.PermutationGate([2, 0, 1]), [0, 1, 3])
    source.append(random_clifford(2, seed=1), [3, 1])
    source.append(library.QFTGate(3), [1, 2, 3])
    source.append(library.MCMTGate(library.HGate(), 2, 2), range(4))
    source.barrier()
    assert are_equal_up_to_phase(compute_unitary(from_qiskit(source, {})), Operator(source).data)


def test_qpy_file_binds_parameters_and_rejects_invalid_input(tmp_path):
    source, path = QuantumCircuit(1), tmp_path / "a.qpy"
    source.rz(2 * Parameter("a"), 0)
    with path.open("wb") as file:
        qpy.dump(source, file)
    assert count_non_clifford(read_qpy(path, {"a": np.pi / 8})) == (1, 0, 0)
    with pytest.raises(ftqc.InputError, match="'a' needs a value"):
        read_qpy(path, {})
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(ftqc.InputError, match="not a valid QPY file"):
        read_qpy(path, {})


def test_measured_while_and_undefined_gate_are_rejected():
    source = QuantumCircuit(1, 1)
    source.measure(0, 0)
    with source.while_loop((0, 1)):
        source.measure(0, 0)
    with pytest.raises(ftqc.InputError, match="`while` depends on a measurement"):
        from_qiskit(source, {})
    source = QuantumCircuit(1)
    source.append(Gate("x", 1, []), [0])
    with pytest.raises(ftqc.InputError, match="'x': it has no definition"):
        from_qiskit(source, {})
