"""A marker is invisible to the format's reader, and an edit to a marked file protects it."""

import io
from xml.etree import ElementTree

import cirq
import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

from ftqc import InputError
from ftqc.report.figures import render_svg
from ftqc.utils import overwriting
from ftqc.utils.files import write_atomically
from ftqc.utils.marker import add_marker, is_unchanged
from ftqc.utils.overwriting import declare_outputs

CIRCUIT = cirq.Circuit(cirq.H(cirq.LineQubit(0)))
STIM_TEXT = b"QUBIT_COORDS(0, 0) 0\nH 0\n"


def render_empty_figure(file_format):
    Figure(figsize=(1, 1)).savefig(buffer := io.BytesIO(), format=file_format)
    return buffer.getvalue()


def read_pixels(path):
    with Image.open(path) as image:
        image.verify()  # every chunk's checksum
    with Image.open(path) as image:
        return np.asarray(image).tolist()


FORMATS = {
    "cirq": ("CIRQ_CIRCUIT", lambda: cirq.to_json(CIRCUIT, indent=None).encode(), cirq.read_json),
    "indented": ("CODE_CIRCUIT", lambda: f"{cirq.to_json(CIRCUIT)}\n".encode(), cirq.read_json),
    "stim": ("STIM_CIRCUIT", lambda: STIM_TEXT, stim.Circuit.from_file),
    "png": ("PLOT", lambda: render_empty_figure("png"), read_pixels),
    "pdf": (
        "PLOT",
        lambda: render_empty_figure("pdf"),
        lambda path: path.read_bytes().rpartition(b"%%EOF")[0],
    ),
    "svg": (
        "PLOT",
        lambda: render_svg(Figure(figsize=(1, 1))).encode(),
        lambda path: ElementTree.canonicalize(from_file=path),
    ),
}


@pytest.mark.parametrize("name", FORMATS)
def test_an_unmarked_or_marked_result_is_replaceable_until_edited(tmp_path, name):
    kind_name, make_content, read = FORMATS[name]
    kind = getattr(overwriting, kind_name)
    content = make_content()
    path = tmp_path / f"a.{name}"
    path.write_bytes(content)  # as earlier releases wrote it
    expected = read(path)
    for _ in range(2):
        with declare_outputs([(path, kind)]):
            write_atomically(path, content)
        assert path.read_bytes().count(b"written by ftqc") == 1
        assert read(path) == expected
    with pytest.raises(InputError, match="is not a report"):
        overwriting.check_output(path, overwriting.REPORT)
    path.write_bytes(path.read_bytes().replace(b"1", b"2", 1).replace(b"H 0", b"X 0") + b"\n")
    with pytest.raises(InputError, match="was changed since ftqc wrote it"):
        overwriting.check_output(path, kind)


def test_a_marked_result_is_replaceable_whatever_its_content(tmp_path):
    for index in range(2):
        with declare_outputs([(tmp_path / "a", overwriting.REPORT)]):
            write_atomically(tmp_path / "a", f"<p>Look {index}")
    assert "Look 1" in (tmp_path / "a").read_text()


@given(st.sampled_from([b'{\n  "a": 1\n}\n', STIM_TEXT, b"<p>a</p>"]), st.data())
def test_any_edit_is_detected(content, data):
    marked_content = add_marker(content, "report")
    assert is_unchanged(marked_content)
    start = data.draw(st.integers(0, len(marked_content)))
    removed_count = data.draw(st.integers(0, 3))
    edited = (
        marked_content[:start]
        + data.draw(st.binary(max_size=3))
        + marked_content[start + removed_count :]
    )
    assert is_unchanged(edited) == (edited == marked_content)
