"""A CSV table or a JSON result is replaceable only if the user has not edited it."""

import json

import pytest

import ftqc
from ftqc.report.study_tables import write_table
from ftqc.utils import overwriting
from ftqc.utils.files import get_bundled_path, write_json
from ftqc.utils.overwriting import ESTIMATE, TABLE, check_output, declare_outputs
from tests.released.interface import RELEASES_DIRECTORY

RELEASE = RELEASES_DIRECTORY / "0e14db1"
TABLE_EDITS = {
    "column": lambda lines: [f"{line},remark" for line in lines],
    "unnamed column": lambda lines: [*lines[:-1], f"{lines[-1]},checked"],
    "comment row": lambda lines: [*lines, "a comment"],
    "figure row": lambda lines: [*lines, "paper,ions,0.001,20000" + "," * 34],
    "text cell": lambda lines: [line.replace(",0.001,", ",0.001 (measured),") for line in lines],
    "figure cell": lambda lines: [line.replace(",0.001,", ",0.001,1", 1) for line in lines],
}


@pytest.fixture(scope="module")
def rows():
    return ftqc.sweep({"qubits": 9, "t_count": 9}, p=[1e-3, 0.02], error_model="textbook")


def assert_is_protected(path, kind):
    with pytest.raises(ftqc.InputError, match="so it is kept"):
        check_output(path, kind)


@pytest.mark.parametrize("edit", TABLE_EDITS)
@pytest.mark.parametrize("is_released", [False, True])
def test_an_edited_csv_is_protected(rows, tmp_path, edit, is_released):
    write_table(path := tmp_path / "a.csv", rows)
    if is_released:
        path.write_bytes((RELEASE / "table.csv").read_bytes())
    check_output(path, TABLE)
    path.write_text("\n".join(TABLE_EDITS[edit](path.read_text().splitlines())) + "\n")
    assert_is_protected(path, TABLE)


def test_a_csv_without_its_last_row_is_protected(rows, tmp_path):
    write_table(path := tmp_path / "a.csv", rows)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    assert_is_protected(path, TABLE)


def test_a_csv_without_rows_is_replaced(rows, tmp_path):
    write_table(path := tmp_path / "a.csv", [])
    assert path.read_text().endswith(",ftqc_marker\n")
    write_table(path, rows)


def test_the_marker_of_a_stored_estimate_is_not_copied_into_the_table(rows, tmp_path):
    write_json(tmp_path / "a.json", rows[0])
    stored = json.loads((tmp_path / "a.json").read_text())
    write_table(path := tmp_path / "a.csv", [stored, stored])
    assert path.read_text().count("written by ftqc") == 1
    check_output(path, TABLE)


@pytest.mark.parametrize("key", ["version", "t_count", "settings"])
def test_an_estimate_with_a_key_added_at_any_depth_is_protected(rows, tmp_path, key):
    with declare_outputs([(path := tmp_path / "a.json", ESTIMATE)]):
        write_json(path, rows[0])
    check_output(path, ESTIMATE)
    path.write_text(path.read_text().replace(f'"{key}":', f'"remark": 1, "{key}":', 1))
    assert_is_protected(path, ESTIMATE)


def test_printed_json_is_replaced(rows, tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps(rows[-1] | {"estimates": rows}))
    check_output(path, ESTIMATE)
    path.write_text(json.dumps(rows[-1] | {"estimates": [rows[0] | {"remark": 1}]}))
    assert_is_protected(path, ESTIMATE)


@pytest.mark.parametrize(
    ("kind_name", "source"),
    [
        ("ESTIMATE", RELEASE / "estimate.json"),
        ("ESTIMATE", RELEASE / "sweep.json"),
        ("CALIBRATION", RELEASE / "calibration/calibration.json"),
        ("CALIBRATION", get_bundled_path("data/calibrations/uniform/calibration.json")),
        ("CURVES", get_bundled_path("data/calibrations/uniform/cultivation.json")),
    ],
)
def test_unmarked_json_with_an_added_key_is_protected(tmp_path, kind_name, source):
    kind = getattr(overwriting, kind_name)
    check_output(source, kind)
    (path := tmp_path / "a.json").write_text(json.dumps(json.loads(source.read_text()) | {"a": 1}))
    assert_is_protected(path, kind)
