import gzip
import os
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ftqc import InputError
from ftqc.utils import files
from ftqc.utils.files import read_text, write_atomically, write_json
from ftqc.utils.overwriting import ESTIMATE, declare_outputs


def test_a_large_file_a_device_a_long_pipe_and_a_zip_bomb_are_rejected(tmp_path, monkeypatch):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_text(tmp_path / "large")
    with pytest.raises(InputError, match="got a device"):
        read_text("/dev/zero")
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(1001)))
    read_descriptor, write_descriptor = os.pipe()
    os.write(write_descriptor, bytes(50_000))  # the pipe stays open, like an infinite stream
    for path in (tmp_path / "a.gz", f"/dev/fd/{read_descriptor}"):
        with pytest.raises(InputError, match="limit"):
            read_text(path, decompress=True)
    os.close(read_descriptor)
    os.close(write_descriptor)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@given(text=st.text("q1: #\n\x1bµé°×²–“λ量🙂"))
@example(text="qubits: 1 # θ→π")
@example(text="# °")
@example(text="qubits: 1µs\n")
@example(text="# coding: cp1252\né")
def test_short_text_is_read_exactly(tmp_path_factory, encoding, text):
    content = text.replace("\n", "\r\n").encode(encoding, errors="replace")
    (path := tmp_path_factory.mktemp("text") / "a").write_bytes(content)
    assert read_text(path) == content.decode(encoding).replace("\r\n", "\n")


def test_latin_1_is_read_where_windows_1252_has_no_character(tmp_path):
    (tmp_path / "a").write_bytes(b"# \x81\xe9\r")
    assert read_text(tmp_path / "a") == "# \x81é\n"


@pytest.mark.parametrize(
    "content",
    ["a: 1".encode("utf-16-le"), "a: 1".encode("utf-16-be"), "a: 1".encode("utf-16")[:-1]],
)
def test_utf_16_that_is_truncated_or_has_no_byte_order_mark_is_rejected(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match="byte order mark"):
        read_text(tmp_path / "a")


def test_an_undeclared_output_replaces_only_a_file_of_the_same_format(tmp_path):
    path = tmp_path / "a.json"
    for rate in (1, 2):
        write_json(path, {"version": 1, "rate": rate})
    for content in ('{"version": 1, "noise": "uniform"}', "text"):
        with pytest.raises(InputError, match="so it is kept"):
            write_atomically(path, content)
    assert '"rate": 2' in path.read_text()


def test_a_declared_output_is_not_read_as_an_input(tmp_path):
    write_json(path := tmp_path / "a.json", {"version": 1, "physical_qubits": 1})
    with declare_outputs([(path, ESTIMATE)]), pytest.raises(InputError, match="also an input"):
        read_text(path)
    assert read_text(path)


def test_writing_preserves_symbolic_links_and_devices(tmp_path):
    (tmp_path / "link").symlink_to("real")
    write_atomically(tmp_path / "link", "text")
    write_atomically(os.devnull, "text")
    assert (tmp_path / "real").read_text() == "text"
    assert Path(os.devnull).is_char_device()
