import csv
import io
from collections import Counter

import pytest
import sinter
from hypothesis import given
from hypothesis import strategies as st

from ftqc import InputError
from ftqc.sampling.statistics.merging import add_markers, create_run_marker, merge_stats_files
from ftqc.sampling.statistics.stats_file import open_stats_log, read_stats, write_stats

ROW = sinter.TaskStats("id", "matching", {"d": 3}, 2000, 7, 0, 0.5, Counter(branches=2))
TEXT = f"{sinter.CSV_HEADER}\n{ROW}\n{ROW}\n"


@given(
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.permutations(range(9)),
    st.text('aé ,;"\n', min_size=1),
    st.sampled_from(["", "\r\n", "\r\n\r\n"]),
)
def test_a_spreadsheets_copy_is_resumed_with_the_users_column(
    tmp_path_factory, delimiter, quoting, encoding, order, note, ending
):
    table = [[cell.strip() for cell in cells] for cells in csv.reader(TEXT.splitlines())]
    if delimiter == ";":
        table[1][3] = "0,5"
    text = io.StringIO()
    for cells, user_cell in zip(table, ["notes", note, ""], strict=True):
        writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
        writer.writerow([[*cells, user_cell][index] for index in order])
    path = tmp_path_factory.mktemp("sheet") / "a.csv"
    path.write_bytes((text.getvalue().removesuffix("\r\n") + ending).encode(encoding))
    assert read_stats(path) == [ROW + ROW]
    with open_stats_log(path) as (_, log):
        log.append(ROW)
    assert sinter.read_stats_from_csv_files(path) == [ROW + ROW + ROW]
    with path.open(encoding="utf-8", newline="") as file:
        assert [cells["notes"] for cells in csv.DictReader(file)] == [note, "", ""]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("2000", "2.00E+03"), "line 2: .*every digit"),
        (TEXT.replace("2000", "2.000"), "line 2: .*every digit"),
        (TEXT.replace("2000", "5"), "exceeds shots=5"),
        (TEXT + "checked twice", "line 4"),
        (TEXT[:-1] + ",checked twice", "line 3: .*9 fields"),
    ],
)
def test_an_ambiguous_file_is_rejected_and_unchanged(tmp_path, text, cause):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause), open_stats_log(path):
        pass
    assert path.read_text() == text


def test_a_merge_replaces_only_an_earlier_merge_that_it_includes(tmp_path):
    a, b, other, merged = (tmp_path / name for name in ("a", "b", "other", "merged"))
    for path, row in ((a, ROW), (b, ROW), (other, ROW.with_edits(strong_id="other"))):
        write_stats(path, [add_markers(row, [create_run_marker()])])
    write_stats(merged, merge_stats_files([a]))
    write_stats(merged, merge_stats_files([a, b]))
    for sources, target in (([a], merged), ([other], merged), ([a], b), ([a], other)):
        with pytest.raises(InputError, match="holds shots"):
            write_stats(target, merge_stats_files(sources))
    merged.write_text(merged.read_text().replace("custom_counts", "custom_counts,notes"))
    with pytest.raises(InputError, match="column 'notes'"):
        write_stats(merged, merge_stats_files([a, b]))
    assert read_stats(merged)[0].shots == 4000


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("column_name", ["rate, %", "a;b", "a|b", "notes, 'old', new", 'a "b"; c'])
def test_a_column_name_may_contain_another_delimiter(tmp_path, delimiter, column_name):
    header, *rows = csv.reader(TEXT.splitlines())
    with (path := tmp_path / "a.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([[*header, column_name], *rows])
    assert read_stats(path) == [ROW + ROW]
