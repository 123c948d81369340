import json
import re

import pytest

from ftqc.utils.files import get_bundled_path

COUNTS_PATH = get_bundled_path("data", "workloads", "rsa2048.yaml")


@pytest.fixture(autouse=True)
def _set_80_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def normalize_whitespace(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ("", "100% of the run time rests on ASSUMED depths"),
        ("-p 3e-3", "EXTRAPOLATED from d="),
        ("-d 11", "OVER its budget"),
        ("--error-model textbook --source cultivation", "PUBLISHED"),
        ("--error-model textbook", "NOT simulated"),
        ("--hardware neutral-atom-biased --max-qubits 2e7", "Atom loss is NOT simulated"),
    ],
)
def test_an_estimate_is_one_screen_with_its_warnings(cli, tmp_path, options, warning):
    (tmp_path / "a.yaml").write_text(COUNTS_PATH.read_text())
    screen = cli("estimate", "a.yaml", *options.split(), "-o", "a.json").stdout
    document = json.loads((tmp_path / "a.json").read_text())
    assert len(screen.splitlines()) <= 24
    assert max(map(len, screen.splitlines())) <= 80
    expected = ("physical qubits", "Limited by", "would help most", warning)
    assert all(text in normalize_whitespace(screen) for text in (*expected, *document["warnings"]))
    match = re.search(r"physical qubits +([\d.]+) million", screen)
    assert float(match[1]) * 1e6 == pytest.approx(document["physical_qubits"], rel=0.05)
    assert len(match[1].replace(".", "")) <= 3


def test_verbose_and_frontier_print_the_requested_details(cli, tmp_path):
    document = json.loads(cli("estimate", COUNTS_PATH, "--json").stdout)
    verbose_output = normalize_whitespace(
        cli("estimate", COUNTS_PATH, "--verbose", "-o", "a.json").stdout
    )
    assert all(note in verbose_output for note in document["assumptions"])
    stored = json.loads((tmp_path / "a.json").read_text())
    del stored["ftqc_marker"]
    assert stored == document
    frontier_output = cli("estimate", COUNTS_PATH, "--frontier").stdout
    assert "Frontier" in frontier_output
    assert "Assumptions" not in frontier_output
