import cirq
import numpy as np
import pytest

import ftqc
from ftqc.lowering.unrolling import to_cirq
from ftqc.magic.conversion import CONVERSIONS
from ftqc.magic.protocols import PROTOCOLS


@pytest.mark.parametrize("name", [*PROTOCOLS, *CONVERSIONS])
def test_output_is_the_expected_state_in_cirqs_simulator(name):
    protocol = (PROTOCOLS | CONVERSIONS)[name]
    outputs = cirq.LineQubit.range(protocol.output_count)
    phases = cirq.CCZ(*outputs) if protocol.makes_ccz else cirq.T.on_each(outputs)
    expected = cirq.final_state_vector(cirq.Circuit(cirq.H.on_each(outputs), phases))
    for seed in range(8):
        result = cirq.Simulator(seed=seed).simulate(to_cirq(protocol.program))
        overlaps = expected.conj() @ result.final_state_vector.reshape(len(expected), -1)
        assert np.linalg.norm(overlaps) == pytest.approx(1, abs=1e-4)
        bits = [result.measurements[name][0] for name in protocol.program.bits]
        assert not any(sum(bits[index] for index in check) % 2 for check in protocol.checks)


@pytest.mark.parametrize(("name", "input_count"), [("ccz-teleport", 3), ("ccz-to-2t", 4)])
def test_every_faulty_input_causes_an_output_error(name, input_count):
    assert ftqc.distill(name, 1e-6).output_error == pytest.approx(input_count * 1e-6, rel=1e-4)
    exact = ftqc.distill(name, 0.1)
    sampled = ftqc.distill(name, 0.1, distance=3, shots=4000, seed=1)
    assert sampled.output_error == pytest.approx(exact.output_error, abs=4 * sampled.standard_error)
    assert sampled.acceptance == 1
