import cirq
import pytest

import ftqc
from ftqc.frontends.registers import count_register_values
from tests.frontends.support import QASM2_HEADER, read_qasm


def test_highest_bit_first_last_write_wins_and_unwritten_bits_are_zero():
    circuit = read_qasm(
        QASM2_HEADER + "qreg q[2]; creg c[3]; creg d[1];"
        "measure q[1] -> c[1]; measure q[0] -> c[0]; measure q[1] -> c[0];"
    )
    bits, counts = ("c[1]", "c[0]", "c[0]#2"), {"001": 2, "011": 3, "110": 4}
    expected = {"c": {"001": 5, "010": 4}, "d": {"0": 9}}
    assert count_register_values(circuit, bits, counts) == expected
    assert (
        count_register_values(cirq.read_json(json_text=cirq.to_json(circuit)), bits, counts)
        == expected
    )
    with pytest.raises(ftqc.InputError, match="does not match"):
        count_register_values(circuit, ("other",), {"0": 1})


def test_untagged_circuit_has_no_registers():
    assert count_register_values(cirq.Circuit(cirq.M(cirq.q(0), key="c")), ("c",), {"0": 1}) == {}
