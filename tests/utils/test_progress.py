import io
import json
import re
import sys
import time

import pytest

from ftqc.utils import progress
from ftqc.utils.messages import log_warning, print_warnings
from ftqc.utils.progress import ProgressStage, track_stage, track_until_output
from tests.workflow.support import run_on_terminal, wait_until


class FakeTerminal(io.StringIO):
    def isatty(self):
        return True


def test_remaining_time_is_extrapolated_only_from_enough_progress():
    def format_remaining(total, completed, elapsed_seconds):
        return ProgressStage("a", total, completed).format_remaining_time(elapsed_seconds)

    assert format_remaining(100, 10, 10).endswith("about 90 s left")
    assert format_remaining(100, 10, 100).endswith("about 15 min left")
    for text in (
        format_remaining(None, 10, 100),
        format_remaining(100, 0, 100),
        format_remaining(100, 10, 1),
    ):
        assert "left" not in text


def test_stages_and_warnings_go_to_the_terminal_and_end_before_the_result(monkeypatch):
    terminal = FakeTerminal()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_DISPLAY_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(sys, "stdout", terminal)
    with print_warnings(), track_until_output("command"):
        with track_stage("[bold]part\x07", total=4) as stage:
            stage.completed = 1
            wait_until(lambda: re.search(r"  \[bold\]part\\x07 .* 25%", terminal.getvalue()))
            log_warning("[red]warning")
        print("result")
        time.sleep(0.3)
    assert "\x1b[2Knote: [red]warning\n" in terminal.getvalue()  # on a line that was erased
    assert terminal.getvalue().endswith("result\n")


def test_nothing_is_shown_if_stderr_is_not_a_terminal(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr(progress, "_DISPLAY_DELAY_SECONDS", 0)
    with track_until_output("command"), track_stage("part"):
        time.sleep(0.3)
    assert capsys.readouterr() == ("", "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_slow_command_shows_its_stage_and_prints_valid_json(tmp_path):
    (tmp_path / "a.py").write_text("import time\ntime.sleep(1.6)\ncircuit = {'qubits': 2}")
    output, terminal_text = run_on_terminal("estimate", "a.py", "--json", cwd=tmp_path)
    assert json.loads(output)["logical"]["qubits"] == 2
    assert "ftqc estimate" in terminal_text
    assert "Reading the program" in terminal_text


def test_a_stage_without_a_total_shows_its_name_untruncated(monkeypatch):
    terminal = FakeTerminal()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_DISPLAY_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", terminal)
    with track_stage("Reading the program"):
        wait_until(lambda: "Reading" in terminal.getvalue())
    assert "Reading the program" in terminal.getvalue()
    assert "…" not in terminal.getvalue()
