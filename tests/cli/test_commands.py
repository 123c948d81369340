import json
import re
import shutil
import sys
from importlib.metadata import version
from textwrap import dedent

import pytest
import sinter
import stim

from ftqc.utils.files import get_bundled_path
from tests.released.interface import RELEASES_DIRECTORY
from tests.workflow.support import run_command

TOFFOLI = get_bundled_path("data", "programs", "toffoli.py")


def test_compile_simulate_and_run(cli, tmp_path):
    cli("compile", TOFFOLI, "-d", 3, "-p", 1e-3, "--noise", "si1000", "-o", "a.stim")
    assert stim.Circuit.from_file(tmp_path / "a.stim").detector_error_model().num_errors > 1000
    cli("simulate", TOFFOLI, "-d", 3, "-p", 0, "-p", 1e-3, "--max-shots", 300, "-o", "a.csv")
    stats = sinter.read_stats_from_csv_files(tmp_path / "a.csv")
    assert {(task.json_metadata["p"], task.shots, task.errors > 0) for task in stats} == {
        (0, 300, False),
        (1e-3, 300, True),
    }
    output = json.loads(cli("run", TOFFOLI, "-d", 3, "-p", 0, "--shots", 5, "--json").stdout)
    assert (output["bits"], output["counts"]) == (["m[0]", "m[1]", "m[2]"], {"111": 5})
    assert (output["ideal"], output["total_variation"]) == ({"111": 1}, 0)
    table = cli("run", TOFFOLI, "-d", 3, "-p", 1e-3, "--shots", 200, "--plot", "a.svg").stdout
    assert "Total variation" in table
    assert (tmp_path / "a.svg").read_text().startswith("<svg")


def test_estimate_prints_valid_json_and_escapes_names_in_html(cli, tmp_path):
    (tmp_path / "<b>$x$.py").write_text(
        "import cirq; print(1); circuit = cirq.Circuit(cirq.T(cirq.q(0)))"
    )
    document = json.loads(cli("estimate", "<b>$x$.py", "--json", "--html", "a.html").stdout)
    assert document["factories"][0]["state"] == "T"
    assert "<b>" not in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("compile -d 4", "must be odd"),
        ("compile -d 3 -p 0.7", "outside [0, 0.5)"),
        ("compile -d 999", "ftqc estimate"),
        ("simulate -d 3 -p 1e-3 --decoder mwpm", "unknown decoder"),
        ("estimate -p 0.02", "above the threshold"),
    ],
)
def test_invalid_input_exits_2_and_preserves_the_output_file(cli, tmp_path, arguments, cause):
    file_names = {"compile": "circuit.stim", "simulate": "stats.csv", "estimate": "estimate.json"}
    old_content = (RELEASES_DIRECTORY / "75cbc47" / file_names[arguments.split()[0]]).read_text()
    (tmp_path / "old").write_text(old_content)
    assert cause in cli(*arguments.split(), TOFFOLI, "-o", "old", code=2).stderr
    assert (tmp_path / "old").read_text() == old_content


def test_version_help_and_completion(cli, monkeypatch):
    assert cli("--version").stdout == f"ftqc {version('ftqc')}\n"
    command_names = re.findall(r"(?m)^\W ([a-z][\w-]+)  ", cli("--help").stdout)
    assert command_names[:3] == ["estimate", "run", "simulate"]
    assert {"compile", "code-memory"} <= set(command_names)
    monkeypatch.setenv("_FTQC_COMPLETE", "complete_bash")
    for command_line, expected in (
        ("ftqc est", "estimate"),
        ("ftqc code-memory --tot", "--totals"),
    ):
        monkeypatch.setenv("COMP_WORDS", command_line)
        monkeypatch.setenv("COMP_CWORD", str(command_line.count(" ")))
        assert cli().stdout.split() == [expected]


CONTROL_TEXT = "\x1b]0;x\x07\x9b\r\u202e"


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["estimate", f"{CONTROL_TEXT}missing.py"], 2),
        (["estimate", "raises.py"], 2),
        (["estimate", "a.py", f"--{CONTROL_TEXT[:-1]}"], 2),
        (["code", f"{CONTROL_TEXT}.txt"], 0),
        (["run", "a.py", "-d", 3, "-p", 0, "--shots", 1], 0),
        (["lower", "a.py", "-o", f"{CONTROL_TEXT}.json"], 0),
        (["init", CONTROL_TEXT], 0),
        (["workflow", "-n"], 0),
    ],
)
def test_control_characters_never_reach_the_terminal(cli, tmp_path, arguments, code):
    program = f"import cirq; circuit = cirq.Circuit(cirq.measure(cirq.q(0), key={CONTROL_TEXT!r}))"
    (tmp_path / "a.py").write_text(program)
    (tmp_path / "raises.py").write_text(f"raise ValueError({CONTROL_TEXT!r})")
    (tmp_path / f"{CONTROL_TEXT}.txt").write_text("ZZ\nZZ\n")
    (tmp_path / "ftqc.yaml").write_text(
        json.dumps({"programs": {"a": "a.py"}, "results": CONTROL_TEXT})
    )
    process = cli(*arguments, code=code)
    assert "x1b" in process.stdout + process.stderr
    assert not set(process.stdout + process.stderr) & set("\x1b\x07\x9b\r\u202e")


def test_windows_can_estimate_compile_run_export_and_decode(tmp_path):
    """Unix modules are hidden from ftqc only, since libraries have their own Windows code."""
    script = """
        import builtins, os, signal, sys
        def restricted_import(name, scope=None, *args, real_import=builtins.__import__, **kwargs):
            is_unix_only = name in ("fcntl", "resource", "pwd", "grp", "termios", "snakemake")
            if is_unix_only and (scope or {}).get("__name__", "").startswith("ftqc"):
                raise ImportError(name)
            return real_import(name, scope, *args, **kwargs)
        builtins.__import__ = restricted_import
        import cirq, cirq_google, matplotlib.figure, psutil, sinter
        for name in "fork getuid killpg sched_getaffinity setsid sysconf wait4 waitid".split():
            delattr(os, name)
        os.process_cpu_count = os.cpu_count  # as `os` defines it without `sched_getaffinity`
        for name in "SIGALRM SIGHUP SIGKILL SIGPIPE alarm setitimer".split():
            delattr(signal, name)
        for name in "SIGCONT SIGSTOP SIGTSTP SIGTTOU".split():
            delattr(signal, name)
        sys.modules["fcntl"] = sys.modules["resource"] = None
        from ftqc.cli.app import app
        for line in (
            "estimate a.py -o a.json --html a.html",
            "compile a.py -d 3 -o a.stim",
            "run a.py -d 3 -p 1e-3 --shots 10 --plot a.png",
            "export a.py -d 3 --shots 10 -o a",
            "decode old result.json.gz",
        ):
            app(line.split(), standalone_mode=False)
        try:
            app("inject -p 0 -d 3".split())
        except ValueError as error:
            print(error)
    """
    shutil.copy(RELEASES_DIRECTORY / "75cbc47" / "program.py", tmp_path / "a.py")
    shutil.copy(RELEASES_DIRECTORY / "75cbc47" / "result.json.gz", tmp_path)
    shutil.copytree(RELEASES_DIRECTORY / "75cbc47" / "export", tmp_path / "old")
    output = run_command(sys.executable, "-c", dedent(script), cwd=tmp_path)
    assert "Kept " in output
    assert "need Linux or macOS" in output
    assert {"a", "a.json", "a.html", "a.stim", "a.png"} < {path.name for path in tmp_path.iterdir()}


def test_compile_like_uses_the_options_of_an_estimate(cli, tmp_path):
    toffoli = get_bundled_path("data", "programs", "toffoli.py")
    cli("estimate", toffoli, "--toffoli", "auto-ccz", "--pace", 2, "-o", "e.json")
    cli("compile", toffoli, "-d", 3, "--like", "e.json", "-o", "like.stim")
    schedule_options = ("--toffoli", "auto-ccz", "--schedule", "bridged", "--pace", 2)
    cli("compile", toffoli, "-d", 3, *schedule_options, "-o", "explicit.stim")
    assert (tmp_path / "like.stim").read_text() == (tmp_path / "explicit.stim").read_text()
    assert "CZ" in (tmp_path / "like.stim").read_text()
    process = cli(
        "compile", toffoli, "-d", 3, *schedule_options, "--like", "e.json", "-o", "x.stim", code=2
    )
    assert "--like cannot be used with" in process.stderr


def test_simulate_without_an_output_writes_no_file(cli, tmp_path):
    options = ("-d", 3, "-p", 1e-3, "--max-shots", 100, "--workers", 1, "--json")
    assert '"shots": 100' in cli("simulate", "example:programs/bell.py", *options).stdout
    assert not list(tmp_path.iterdir())
