import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqc.hardware.machines import parse_seconds
from ftqc.report.tables import build_result_rows, format_duration, format_qubits
from ftqc.utils.documents import read_document
from tests.released.interface import RELEASES_DIRECTORY


@pytest.mark.parametrize(
    ("qubits", "interval", "value", "remark"),
    [
        (22_612_919, [19_634_750, 23_684_573], "23 million", "95%: 20 million to 24 million"),
        (22_612_919, [22_512_000, 22_934_000], "22.6 million", "95%: 22.5 million to 22.9 million"),
        (3138, [3138, 4263], "3,100", "95%: 3,100 to 4,300"),
        (147, [147, 147], "147", "95%: 147 to 147"),
        (314_933, [265_590, None], "310,000", "95%: 270,000 to no design"),
    ],
)
def test_a_result_has_the_digits_that_its_interval_supports(qubits, interval, value, remark):
    overrides = {"physical_qubits": qubits, "intervals": {"physical_qubits": interval}}
    document = read_document(RELEASES_DIRECTORY / "75cbc47" / "estimate.json") | overrides
    assert build_result_rows(document)[0] == ("physical qubits", value, remark)


@given(st.integers(1, 10**15), st.floats(1, 10))
def test_a_formatted_count_parses_to_within_its_last_digit(qubits, factor):
    interval = [qubits, qubits * factor]
    document = {"physical_qubits": qubits, "intervals": {"physical_qubits": interval}}
    text = format_qubits(document, qubits).replace(",", "")
    number = float(text.replace(" million", "e6").replace(" billion", "e9"))
    assert number == pytest.approx(qubits, rel=0.05 if factor > 1.02 else 0.005)


@given(st.floats(-6, 12))
def test_a_formatted_duration_parses_to_within_its_last_digit(exponent):
    text = format_duration(10**exponent)
    assert "e+" not in text
    assert parse_seconds(text.replace(",", "")) == pytest.approx(10**exponent, rel=0.005)
