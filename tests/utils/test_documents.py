import pytest

from ftqc import InputError, load_program
from ftqc.hardware.machines import load_hardware
from ftqc.utils.documents import read_document
from ftqc.utils.files import MAX_FILE_BYTES

EXPONENTIAL_LISTS = "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(12))
EXPONENTIAL_MERGES = "".join(f"a{k + 1}: &a{k + 1} {{<<: [*a{k}, *a{k}]}}\n" for k in range(22))
ALIAS_CHAIN = "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(60))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.yaml", "a0: &a0 1\n" + EXPONENTIAL_LISTS, "aliases included"),
        ("a.yaml", "a0: &a0 {b: 1}\n" + EXPONENTIAL_MERGES, "aliases included|nested"),
        ("a.yaml", "a0: &a0 1\n" + ALIAS_CHAIN, "nested"),
        ("a.yaml", "a: &a [*a]", "inside its own anchor"),
        ("a.yaml", "[" * 3000, "nested"),
        ("a.json", "[" * 10**5, "nested"),
        ("a.yaml", "a: !!bool 3", "tag"),
    ],
    ids=range(7),
)
def test_unbounded_and_mistagged_documents_are_rejected(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_document(tmp_path / name)


def test_aliases_and_merge_keys_are_resolved(tmp_path):
    (tmp_path / "a.yaml").write_text("a: &a {b: 1}\nc: {<<: *a, d: *a}")
    assert read_document(tmp_path / "a.yaml")["c"] == {"b": 1, "d": {"b": 1}}


def test_an_oversized_file_is_rejected(tmp_path):
    with (tmp_path / "a.qasm").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="exceeds the limit"):
        load_program(tmp_path / "a.qasm")


def test_a_duration_that_would_overflow_is_rejected(tmp_path):
    (tmp_path / "a.yaml").write_text("{p: 1e-3, round_time: 1e305s, reaction_time: 1s}")
    with pytest.raises(InputError, match="round_time"):
        load_hardware(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("```yaml\np: 1e-3\n```", "Line 1 is a Markdown code fence"),
        ("moves:\n\ttravel: 2", "Line 2 is indented with a tab"),
        ("p:\xa01e-3\nround_time: 1ms", "Line 1 has a no-break space"),
        ("p:\nround_time: 1ms", "p: the value is empty"),
    ],
)
def test_the_message_names_the_cause_of_a_common_syntax_error(tmp_path, text, cause):
    (tmp_path / "a.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        load_hardware(tmp_path / "a.yaml")
