"""A job's record stays valid until something changes that would change its result."""

import os
import py_compile
import shutil
import sys
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from snakemake.io import is_flagged

from ftqc import load_program
from ftqc.utils.files import get_bundled_path
from ftqc.utils.read_tracking import compute_fingerprint, record_reads
from ftqc.workflow.plan import JobCall
from ftqc.workflow.staleness import FTQC_COMMAND, JobRecordStore, RecordedRule

PROGRAM_PREFIX = "import cirq\nq = cirq.LineQubit(0)\n"
PROGRAM_SUFFIX = "\ncircuit = cirq.Circuit([cirq.T(q)] * N)\n"
USES_G = "qreg q[1]; g q[0];"
ONE_T_GATE, TWO_T_GATES = "gate g a { t a; }", "gate g a { t a; t a; }"

# Each case is (initial files, changed files). The first file is the program. A `Path` is a symlink.
CHANGES = {
    "the program": ({"p.qasm": f"{ONE_T_GATE} {USES_G}"}, {"p.qasm": f"{TWO_T_GATES} {USES_G}"}),
    "an include in mid-line": (
        {"p.qasm": f'OPENQASM 2.0; include "a.inc"; {USES_G}', "a.inc": ONE_T_GATE},
        {"a.inc": TWO_T_GATES},
    ),
    "a nested include": (
        {
            "p.qasm": f'include "x/a.inc"; {USES_G}',
            "x/a.inc": 'include "x/b.inc";',
            "x/b.inc": ONE_T_GATE,
        },
        {"x/b.inc": TWO_T_GATES},
    ),
    "a nearer include": (
        {
            "p.qasm": f'include "x/a.inc"; {USES_G}',
            "x/a.inc": 'include "b.inc";',
            "b.inc": ONE_T_GATE,
        },
        {"x/b.inc": TWO_T_GATES},
    ),
    "a module behind a link": (
        {
            "p.py": Path("x/p.py"),
            "x/p.py": f"{PROGRAM_PREFIX}from size import N{PROGRAM_SUFFIX}",
            "x/size.py": "N=1",
        },
        {"x/size.py": "N=2"},
    ),
    "a link that moves to an equal file": (
        {
            "p.py": Path("x/p.py"),
            "x/p.py": f"{PROGRAM_PREFIX}from size import N{PROGRAM_SUFFIX}",
            "x/size.py": "N=1",
        },
        {
            "p.py": Path("y/p.py"),
            "y/p.py": f"{PROGRAM_PREFIX}from size import N{PROGRAM_SUFFIX}",
            "y/size.py": "N=2",
        },
    ),
    "a module's module": (
        {
            "p.py": f"{PROGRAM_PREFIX}from lib import a\nN = a.N{PROGRAM_SUFFIX}",
            "lib/a.py": "from .b import N",
            "lib/b.py": "N=1",
        },
        {"lib/b.py": "N=2"},
    ),
    "a computed import": (
        {
            "p.py": f"{PROGRAM_PREFIX}N = __import__('si' + 'ze').N{PROGRAM_SUFFIX}",
            "size.py": "N=1",
        },
        {"size.py": "N=2"},
    ),
    "an optional module": (
        {
            "p.py": f"{PROGRAM_PREFIX}try: from size import N\n"
            f"except ImportError: N = 1{PROGRAM_SUFFIX}"
        },
        {"size.py": "N=2"},
    ),
    "a data file": (
        {"p.py": f"{PROGRAM_PREFIX}N = int(open('n').read()){PROGRAM_SUFFIX}", "n": "1"},
        {"n": "2"},
    ),
    "a generator's data file": (
        {
            "p.py": f"{PROGRAM_PREFIX}def circuit(): yield [cirq.T(q)] * int(open('n').read())",
            "n": "1",
        },
        {"n": "2"},
    ),
}


@pytest.fixture(autouse=True)
def _enter_project_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    loaded_modules = set(sys.modules)
    yield
    for name in {"size", "lib", "lib.a", "lib.b"} - loaded_modules:
        sys.modules.pop(name, None)


def write_files(files):
    """Write `files` with one old modification time, so that only their content differs."""
    for name, content in files.items():
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        if isinstance(content, Path):
            path.symlink_to(content)
        else:
            path.write_text(content)
            os.utime(path, (10**9, 10**9))


def build_rule(*arguments, rule_outputs=()):
    """Return a rule with an empty fingerprint cache, as at a new start of the workflow."""
    store = JobRecordStore("out", rule_outputs.__contains__, rule_outputs.__contains__)
    return RecordedRule(store, "rule", lambda _: JobCall(list(arguments)))


def run_job(cli, *arguments, **options):
    command_prefix = build_rule(*arguments).build_command_prefix({})
    cli(*command_prefix[len(FTQC_COMMAND) :], *arguments, **options)


def is_up_to_date(*arguments, **options):
    return is_flagged(build_rule(*arguments, **options).list_inputs({})[0], "ancient")


def count_gates(path):
    return len(list(load_program(path).all_operations()))


@pytest.mark.parametrize(("files", "change"), CHANGES.values(), ids=CHANGES)
def test_a_change_that_alters_the_program_invalidates_the_record(cli, files, change):
    write_files(files)
    command = ["lower", next(iter(files)), "-o", "lowered.json"]
    assert not is_up_to_date(*command)
    run_job(cli, *command)
    initial_output = Path("lowered.json").read_text()
    write_files({"unrelated.py": "", "unrelated.inc": ""})
    for name in files:
        os.utime(name)
    assert is_up_to_date(*command)
    write_files(change)
    assert not is_up_to_date(*command)
    run_job(cli, *command)
    assert is_up_to_date(*command)
    assert Path("lowered.json").read_text() != initial_output


def test_a_module_from_another_directory_is_tracked(cli):
    write_files(
        {"p.py": f"{PROGRAM_PREFIX}from size import N{PROGRAM_SUFFIX}", "far/size.py": "N=1"}
    )
    sys.path.append(os.path.abspath("far"))
    run_job(cli, *(command := ["lower", "p.py", "-o", "lowered.json"]))
    assert is_up_to_date(*command)
    write_files({"far/size.py": "N=2"})
    assert not is_up_to_date(*command)


def test_a_module_is_never_loaded_from_bytecode_or_from_an_earlier_program():
    program = f"{PROGRAM_PREFIX}from lib import a\nN = a.N{PROGRAM_SUFFIX}"
    write_files({"x/p.py": program, "x/lib/a.py": "N=1", "y/p.py": program, "y/lib/a.py": "N=3"})
    py_compile.compile("x/lib/a.py")
    assert count_gates("x/p.py") == 1
    write_files({"x/lib/a.py": "N=2"})
    assert [count_gates(name) for name in ("x/p.py", "y/p.py", "x/p.py")] == [2, 3, 2]


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), max_size=6))
def test_the_record_has_exactly_the_reachable_includes(tmp_path_factory, edges):
    directory = tmp_path_factory.mktemp("includes")
    paths = [directory / f"{index}.qasm" for index in range(5)]
    reachable = {0}
    for index, path in enumerate(paths):
        included = [b for a, b in edges if a == index < b]
        reachable.update(included if index in reachable else ())
        lines = [f'x q[0]; include "{b}.qasm";' for b in included]
        path.write_text(" ".join(["qreg q[1];" * (index == 0), *lines]))
    with record_reads() as reads:
        load_program(paths[0])
    assert reads == {str(paths[index]): compute_fingerprint(paths[index]) for index in reachable}


def test_files_that_a_job_writes_or_resumes_do_not_invalidate_its_record(cli):
    scratch_code = "import tempfile\nwith tempfile.NamedTemporaryFile() as f: open(f.name).close()"
    log_code = "print(1, file=open('log', 'a'))"
    write_files({"p.py": f"{PROGRAM_PREFIX}{scratch_code}\n{log_code}\ncircuit = cirq.H(q)"})
    for shots in ("10", "20"):
        command = ["simulate", "p.py", "-d3", "-p0", "--workers=1", "-oa.csv", "--max-shots", shots]
        assert not is_up_to_date(*command)
        run_job(cli, *command)
        assert is_up_to_date(*command)


def test_hardware_calibrations_and_the_stats_version_are_tracked(cli):
    shutil.copy(get_bundled_path("data", "hardware", "neutral-atom.yaml"), "own.yaml")
    write_files(
        {
            "c/calibration.json": get_bundled_path(
                "data", "calibrations", "uniform", "calibration.json"
            )
        }
    )
    write_files({"p.yaml": "qubits: 1\nt_count: 1"})
    command = ["estimate", "p.yaml", "--hardware=own.yaml", "--calibration=c", "--json"]
    run_job(cli, *command)
    assert is_up_to_date(*command)
    with mock.patch("ftqc.workflow.staleness.STATS_VERSION", -1):
        assert not is_up_to_date(*command)
    write_files({"c/cultivation.json": ""})
    assert not is_up_to_date(*command)
    os.remove("c/cultivation.json")
    assert is_up_to_date(*command)
    write_files({"own.yaml": Path("own.yaml").read_text() + "\n"})
    assert not is_up_to_date(*command)


def test_a_failed_job_or_a_corrupt_record_is_out_of_date(cli):
    write_files({"p.qasm": "nonsense"})
    run_job(cli, *(command := ["lower", "p.qasm", "-o", "lowered.json"]), code=2)
    assert not is_up_to_date(*command)
    for text in ("", "[]", '{"settings": 1, "files": 2}'):
        write_files({"out/.records/rule.json": text})
        assert not is_up_to_date(*command)


@pytest.mark.parametrize("case", ["a nested include", "a module behind a link", "a data file"])
def test_a_copied_project_tracks_the_copied_files(
    cli, tmp_path, tmp_path_factory, monkeypatch, case
):
    files, change = CHANGES[case]
    write_files(files)
    run_job(cli, *(command := ["lower", next(iter(files)), "-o", "lowered.json"]))
    copy = tmp_path_factory.mktemp("copy") / "project"
    monkeypatch.chdir(shutil.copytree(tmp_path, copy, symlinks=True))
    assert is_up_to_date(*command)
    write_files(change)
    assert not is_up_to_date(*command)


def test_a_file_that_a_users_rule_writes_is_an_input_and_may_be_temporary(cli):
    write_files({"p.qasm": f'include "a.inc"; {USES_G}', "a.inc": ONE_T_GATE})
    run_job(cli, *(command := ["lower", "p.qasm", "-o", "lowered.json"]))
    os.remove("a.inc")
    assert build_rule(*command, rule_outputs=["a.inc"]).list_inputs({})[1:] == ["a.inc"]
    assert is_up_to_date(*command, rule_outputs=["a.inc"])
    assert not is_up_to_date(*command)
