import shutil

import cirq
import pytest

from ftqc import InputError, decode_result, export_circuit
from tests.export.round_trip import parse_circuit, read_engine_circuit, sample_circuit


def export_repetition_code(text, directory, **options):
    return export_circuit(parse_circuit(text), 3, directory, code="repetition", shots=1, **options)


def read_all_files(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def edit_noise(directory):
    text = (directory / "circuit.stim").read_text()
    (directory / "circuit.stim").write_text(text.replace("TICK", "X_ERROR(0.01) 0\nTICK", 3))


@pytest.mark.parametrize(
    ("change", "text", "options", "cause"),
    [
        (lambda _: None, "I 0", {}, "another circuit"),
        (lambda _: None, "X 0", {"rounds_per_layer": 2}, "another circuit"),
        (edit_noise, "X 0", {}, "noise was changed"),
        (edit_noise, "X 0", {"p": 1e-3}, "noise was changed"),
        (
            lambda directory: cirq.to_json(
                read_engine_circuit(directory), directory / "circuit.json"
            ),
            "X 0",
            {},
            "was changed",
        ),
    ],
)
def test_an_export_that_cannot_be_reproduced_is_not_overwritten(
    change, text, options, cause, tmp_path
):
    export_repetition_code("X 0", tmp_path)
    result = sample_circuit(read_engine_circuit(tmp_path), 4)
    change(tmp_path)
    original_files = read_all_files(tmp_path)
    with pytest.raises(InputError, match=cause):
        export_repetition_code(text, tmp_path, **options)
    assert read_all_files(tmp_path) == original_files
    export_repetition_code(text, tmp_path, set_aside=True, **options)
    assert sorted(read_all_files(tmp_path / "earlier/1").values()) == sorted(
        original_files.values()
    )
    assert decode_result(tmp_path / "earlier/1", result).counts == {"1": 4}


def test_the_same_circuit_is_exported_again_with_any_noise(tmp_path):
    export_repetition_code("X 0", tmp_path)
    original_files = read_all_files(tmp_path)
    export_repetition_code("X 0", tmp_path, p=1e-3, noise="si1000")
    assert read_all_files(tmp_path) != original_files
    (tmp_path / "circuit.stim").unlink()
    export_repetition_code("X 0", tmp_path, set_aside=True)
    assert read_all_files(tmp_path) == original_files


@pytest.mark.parametrize("name", ["circuit.json", "layout.svg", "decoding.json"])
def test_a_user_file_of_the_same_name_is_not_overwritten(name, tmp_path):
    (tmp_path / name).write_text('{"mine": 1}')
    with pytest.raises(InputError, match=name):
        export_repetition_code("X 0", tmp_path)
    assert read_all_files(tmp_path) == {tmp_path / name: b'{"mine": 1}'}
    shutil.move(tmp_path / name, tmp_path / "file")
    with pytest.raises(InputError, match="not a directory"):
        export_repetition_code("X 0", tmp_path / "file")
