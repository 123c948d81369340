"""Test that an estimate reports each extrapolation beyond the simulated ranges."""

import pytest

import ftqc


@pytest.mark.parametrize(
    ("qubits", "p", "d", "beyond"),
    [
        (5, 1e-3, 9, []),
        (5, 1e-3, 31, ["d"]),
        (5, 1e-6, 5, ["p"]),
        (11_061, 1e-3, 23, ["width"]),
        (100, 1e-6, 31, ["d", "p", "width"]),
    ],
)
def test_estimate_reports_each_exceeded_range(qubits, p, d, beyond):
    result = ftqc.estimate({"qubits": qubits, "depth": 10}, p=p, distance=d)
    assert result.error_model["beyond"] == beyond
    (warning,) = (text for text in result.warnings if text.startswith("Error rates"))
    _, _, extrapolated = warning.partition("EXTRAPOLATED")
    phrases = {"d": "from d=", "p": "in p", "width": "in width"}
    assert [axis for axis, phrase in phrases.items() if phrase in extrapolated] == beyond


@pytest.mark.parametrize(
    ("p", "d", "warned"), [(1e-4, 11, True), (1e-4, 9, False), (1e-3, 11, False)]
)
def test_estimate_warns_at_low_p_and_large_distance(p, d, warned):
    result = ftqc.estimate({"qubits": 5, "t_count": 10}, p=p, distance=d)
    assert any("so low a p" in text for text in result.warnings) == warned
