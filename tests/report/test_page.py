import hashlib
import html
import json
import re
import shlex
import shutil
from itertools import pairwise

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import ftqc
from ftqc.calibration.comparison import RateComparison
from ftqc.report.designs import build_design_rows
from ftqc.report.estimate_plots import plot_frontier, plot_sensitivity, plot_timeline
from ftqc.report.page import render_notebook_html, write_page
from ftqc.report.tables import choose_time_unit, format_qubits
from ftqc.utils.documents import read_document
from ftqc.utils.files import get_bundled_path
from tests.released.interface import RELEASES_DIRECTORY

MARKUP_NAME = "<img src=x onerror=alert(1)> $a_b$"
ADDER = ftqc.load_program(get_bundled_path("data", "programs", "adder.py"))


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def result():
    return ftqc.estimate(ADDER, budget=1e-9, full=True)


POINTS = [
    RateComparison(
        3, 1e-3, "direct", 0.02, (0.019, 0.021), True, 0.005, (4e-3, 6e-3), 0.25, "too low"
    ),
    RateComparison(5, 1e-3, "direct", 0, (0, 3e-3), True, 5e-4, (4e-4, 6e-4), reason="few failed"),
    RateComparison(
        7, 1e-3, "splitting", 4e-5, (3e-5, 5e-5), True, 5e-5, (4e-5, 6e-5), 1.25, "agrees"
    ),
    RateComparison(
        9, 1e-3, "splitting", 4e-6, (1e-7, 1e-4), False, 5e-6, (4e-6, 6e-6), reason=MARKUP_NAME
    ),
    RateComparison(
        11, 1e-3, "splitting", None, (0, 1), False, 5e-7, (4e-7, 6e-7), reason="no time"
    ),
]
FIND_WRAPPED_CELLS = """cells => cells.filter(cell => {
    const text = cell.firstChild, range = document.createRange();
    if (text?.nodeType != Node.TEXT_NODE) return false;
    range.selectNodeContents(text);
    return new Set([...range.getClientRects()].map(box => box.top)).size > 1;
}).map(cell => cell.innerText)"""


@pytest.mark.parametrize(("width", "estimate_count"), [(1200, 1), (380, 2)])
def test_the_report_is_laid_out_correctly_in_a_browser(
    browser, result, tmp_path, width, estimate_count
):
    document = result.to_json()
    document["assumptions"].append(MARKUP_NAME)
    estimates = {(MARKUP_NAME, f"machine {index}"): document for index in range(estimate_count)}
    write_page(
        tmp_path / "a.html",
        estimates,
        {(MARKUP_NAME, "machine 1"): POINTS} if estimate_count > 1 else {},
    )
    page, events = browser.new_page(viewport={"width": width, "height": 700}, offline=True), []
    for event in ("request", "dialog", "pageerror"):
        page.on(event, lambda details: events.append(details))
    page.goto((tmp_path / "a.html").as_uri())
    qubits = format_qubits(document, result.physical_qubits)
    assert page.get_by_text(qubits, exact=True).first.bounding_box()["y"] < 300
    if estimate_count > 1:
        rows = page.locator(".summary tr").all()
        assert len({row.locator("th, td").count() for row in rows}) == 1
        rows[2].get_by_text("too low").click()
        assert 0 <= page.locator("h3 + .warning").bounding_box()["y"] < 200
        rows[2].get_by_role("link", name=MARKUP_NAME).click()
        assert page.locator("details[open] summary").inner_text().endswith("machine 1, p=0.001")
        assert 0 <= page.locator("details[open] summary").bounding_box()["y"] < 100
        for expected in (
            "too low at d=3; agrees at d=7",
            "d=3, p=0.001 (0.25 times the simulated rate)",
            f"0.25 to 1.2 × simulated; d={result.distance} is not checked",
            "at 3 more",
            "NOT converged",
        ):
            assert expected in page.inner_text("body")
    text = page.inner_text("body")
    assert all(
        note in text for note in [*result.assumptions, *result.warnings, MARKUP_NAME, "8t-to-ccz"]
    )
    widths = [svg.bounding_box()["width"] for svg in page.locator("svg:visible").all()]
    assert len(widths) == 4 + estimate_count
    assert min(widths) > 300
    clip_ids = page.locator("clipPath").evaluate_all("paths => paths.map(path => path.id)")
    assert (
        len(set(clip_ids)) == len(clip_ids) > 0
    )  # a duplicate id in closed details would not clip
    assert page.locator("td").evaluate_all(FIND_WRAPPED_CELLS) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("img").count() == 0
    assert len(events) == 1  # the page itself: it fetches nothing, and runs nothing


def test_the_timeline_bands_sum_to_the_physical_qubits(result):
    (axes,) = plot_timeline(result.to_json()).axes
    patch_qubits = 2 * result.distance**2 - 1
    bands = {band.get_label(): band.get_data() for band in axes.patches}
    for name, part in (("factories", "factories"), ("buffers", "magic_buffers")):
        assert (bands[name].values - bands[name].baseline) * patch_qubits == pytest.approx(
            result.qubits[part]
        )
    top_band = bands["bridges, helpers"]
    assert top_band.values.max() * patch_qubits == pytest.approx(result.physical_qubits)
    (reaction_limit,) = (
        line.get_xdata()[0] for line in axes.lines if "reaction limit" in line.get_label()
    )
    assert reaction_limit / top_band.edges[-1] == pytest.approx(
        result.floor_seconds / result.runtime_seconds
    )


def test_the_design_table_has_the_smallest_chosen_and_fastest_designs(result):
    document = result.to_json()
    rows = build_design_rows(document)
    qubits = [design.physical_qubits for design in result.frontier]
    assert rows["smallest"]["Physical qubits"] == format_qubits(document, min(qubits))
    assert rows["fastest"]["Physical qubits"] == format_qubits(document, max(qubits))
    assert rows["this one"]["Qubits × time"] == "1 ×"
    page = render_notebook_html(document)
    assert all(expected in page for expected in ("the least qubits × time", "Time saved without"))


@pytest.mark.parametrize("objective", ["volume", "qubits", "time"])
def test_the_sensitivity_plot_shows_the_objective_rising_with_p(objective):
    estimate = ftqc.estimate({"qubits": 20, "t_count": 20_000}, objective=objective, full=True)
    (axes,) = plot_sensitivity(estimate.to_json()).axes
    curve, chosen = (line.get_ydata() for line in axes.lines)
    assert len(curve) == 6
    assert list(curve) == sorted(curve)
    assert chosen[0] == curve[3]
    volume = (
        estimate.physical_qubits
        * estimate.runtime_seconds
        / choose_time_unit(estimate.runtime_seconds)[1]
    )
    expected = {
        "volume": volume,
        "qubits": estimate.physical_qubits,
        "time": estimate.runtime_seconds,
    }
    assert chosen[0] == pytest.approx(expected[objective])


@given(st.floats(-5, 9), st.floats(-2, 0.9))
@example(5.9, 0.2)
@example(4.0, 0.75)
@example(6.0, 0.875)
def test_time_ticks_are_round_and_do_not_overlap(start, span):
    times = [10**start, 10 ** (start + 10**span)]
    designs = [
        {"runtime_seconds": seconds, "physical_qubits": qubit_count}
        for seconds, qubit_count in zip(times, (9, 8), strict=True)
    ]
    figure = plot_frontier(designs[0] | {"frontier": designs})
    labels = figure.axes[0].get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len({label.get_text() for label in labels}) == len(labels) >= 2
    assert all(left_box.x1 + 2 < right_box.x0 for left_box, right_box in pairwise(boxes))
    if 10**span > 1:
        assert all(re.fullmatch(r"[1256][0,]* [a-z ]+", label.get_text()) for label in labels)


def test_the_command_in_the_report_reproduces_the_estimate(cli, tmp_path):
    (tmp_path / "my counts.yaml").write_text(text := "qubits: 9\nt_count: 900")
    options = (
        "--hardware neutral-atom-biased --max-runtime 1h --no-correct-cultivation --budget 0.01"
    )
    cli("estimate", "my counts.yaml", *options.split(), "--html", "a.html", "-o", "a.json")
    page = html.unescape((tmp_path / "a.html").read_text())
    assert hashlib.sha256(text.encode()).hexdigest() in page
    assert "least qubits, in at most 1 h" in page
    command, hardware_yaml = re.findall(r"<pre.*?>(.*?)</pre>", page, re.DOTALL)
    (tmp_path / "machine.yaml").write_text(hardware_yaml)
    _, *arguments = shlex.split(command.replace("neutral-atom-biased", "machine.yaml"))
    original = read_document(tmp_path / "a.json")
    reproduced = json.loads(cli(*arguments, "--json").stdout)
    for key in ("physical_qubits", "runtime_seconds", "failure_probability", "budget"):
        assert reproduced[key] == pytest.approx(original[key])
    assert reproduced["provenance"]["settings"]["correct_cultivation"] is False


def test_released_estimates_are_reported_alone_and_together(tmp_path):
    released_estimate = read_document(RELEASES_DIRECTORY / "75cbc47" / "estimate.json")
    for estimate_count in (1, 2):
        write_page(
            tmp_path / "a.html",
            {("old", str(index)): released_estimate for index in range(estimate_count)},
            {},
        )
        text = (tmp_path / "a.html").read_text()
        assert text.count("no timeline to draw") == estimate_count
        assert "<strong>147</strong>" in text


def test_the_report_says_when_nothing_can_be_compared(tmp_path):
    released_estimate = read_document(RELEASES_DIRECTORY / "75cbc47" / "estimate.json")
    point = RateComparison(3, 1e-3, "exact", 0, (0, 0), reason="nothing can fail")
    write_page(tmp_path / "a.html", {("a", "b"): released_estimate}, {("a", "b"): [point]})
    text = (tmp_path / "a.html").read_text()
    assert "No comparison is possible: nothing can fail." in text
    assert 'class="warning"' not in text


@pytest.mark.parametrize("model", ["calibrated", "textbook"])
def test_a_notebook_shows_the_report(model):
    result = ftqc.estimate({"qubits": 9, "t_count": 9}, error_model=model)
    html = result._repr_html_()
    assert f"<strong>{format_qubits(result.to_json(), result.physical_qubits)}<" in html
    assert html.count("<svg") == 3 + 2 * (model == "calibrated")
    assert "this plot is an assumption" in html
    assert "<html" not in html


def test_a_printed_estimate_has_its_results_and_its_warnings():
    result = ftqc.estimate({"qubits": 100, "toffoli_count": 1e6})
    lines = str(result).splitlines()
    assert lines[0].startswith("physical qubits")
    assert format_qubits(result.to_json(), result.physical_qubits) in lines[0]
    assert any("ASSUMED" in line for line in lines)
    assert len(lines) < 20
