import json
import os
import re
import shutil
import signal

import pytest
import sinter

from ftqc import decode_result
from ftqc.utils.files import get_bundled_path
from tests.export.round_trip import read_engine_circuit, sample_circuit
from tests.workflow.support import (
    read_estimates,
    read_shots_by_distance,
    resume_command,
    run_on_terminal,
    signal_and_wait,
    start_sampling,
    suspend_command,
)

OVERSIZED_PROGRAM = """import cirq
circuit = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(cirq.q(0))), repetitions=10**6)
"""


def parse_job_counts(completed):
    """Return the number of jobs of each rule, from Snakemake's summary in `completed`."""
    table = re.search(r"Job stats:\n.*\n.*\n((?:\w+ +\d+\n)+)", completed.stdout + completed.stderr)
    rows = map(str.split, table[1].splitlines() if table else [])
    return {rule: int(count) for rule, count in rows if rule not in ("all", "total")}


def test_a_dry_run_of_the_demo_shows_its_jobs_and_slurm_resources(cli):
    profile = get_bundled_path("workflows", "profiles", "slurm")
    completed = cli("workflow", "-n", "--profile", profile, "--config", "max_shots=1e9")
    assert "this is the demo" in completed.stderr
    simulation_rules = {"check_size", "lower", "compile", "sample", "merge", "fit"}
    assert parse_job_counts(completed).keys() == simulation_rules | {"estimate", "report"}
    job = re.search(r"rule sample:\n(?: .*\n)+", completed.stdout + completed.stderr)[0]
    assert "threads: 8\n" in job
    assert "mem_mb=15000," in job  # as docs/clusters.md says of a program that is not lowered yet


@pytest.mark.long
def test_the_demo_runs_end_to_end(cli, tmp_path):
    cli("workflow", "--cores", 2)
    rows = read_estimates(tmp_path / "results")
    assert int(rows["adder"]["factory_qubits"]) > 0
    assert int(rows["ghz"]["factory_qubits"]) == 0
    page = (tmp_path / "results" / "report.html").read_text()
    assert "<svg" in page
    assert all(name in page for name in rows)
    fit = json.loads((tmp_path / "results/fits/toffoli/neutral-atom.json").read_text())
    assert fit["fits"][0]["suppression"] > 1
    assert fit["provenance"]["sampled_with"][0]["packages"] == fit["provenance"]["packages"]


def test_only_what_changed_is_rerun_and_names_stay_text(cli, tmp_path):
    source, name = "-a 'b' \"c\" $(touch oops) {d}.qasm", "=1 <i>{x} \x1b[31m`touch oops`"
    (tmp_path / source).write_text('qreg q[1]; include "a.inc";')
    (include_path := tmp_path / "a.inc").write_text("x q[0];")
    results = tmp_path / "-it's $(touch oops)"
    (tmp_path / "big.py").write_text(OVERSIZED_PROGRAM)
    config = {"programs": {name: source, "big": "big.py"}, "distances": [3], "max_shots": 200}

    def run_workflow(*options, **overrides):
        document = config | {"results": results.name} | overrides
        (tmp_path / "ftqc.yaml").write_text(json.dumps(document))
        completed = cli("workflow", *options)
        assert "\x1b" not in completed.stdout + completed.stderr
        return parse_job_counts(completed) if options else completed

    completed = run_workflow()
    assert completed.stdout.endswith(f"The report is {results.name}/report.html\n")
    assert "wildcards" not in completed.stderr
    assert "Not simulated: the program is too large" in (results / "report.html").read_text()
    assert list(read_estimates(results)) == [r"'=1 <i>{x} \x1b[31m`touch oops`", "big"]
    assert not re.search("<i>|\x1b", (results / "report.html").read_text())
    assert not list(tmp_path.rglob("oops"))
    assert read_shots_by_distance(results / "stats") == [(3, 200)]

    sampling_jobs = {"sample": 1, "merge": 1, "fit": 1, "report": 1}
    all_jobs = sampling_jobs | {"check_size": 1, "lower": 1, "compile": 1, "estimate": 1}
    include_path.touch()
    assert run_workflow("-n") == {}
    assert run_workflow("-n", distances=[3, 5]) == sampling_jobs | {"check_size": 2, "compile": 1}
    assert run_workflow("-n", "--config", "programs={b: 'example:programs/ghz.py'}") == all_jobs
    assert run_workflow("-n", "--config", "decoder=matching") == sampling_jobs
    include_path.write_text("h q[0];")
    os.utime(include_path, (0, 0))
    assert run_workflow("-n") == all_jobs
    include_path.write_text("x q[0];")
    shutil.rmtree(tmp_path / ".snakemake")  # Snakemake's own metadata
    assert run_workflow("-n", max_shots=300) == sampling_jobs


@pytest.mark.long
def test_a_program_is_simulated_at_the_distances_that_fit_and_once_it_has_shrunk(cli, tmp_path):
    (tmp_path / "big.py").write_text(OVERSIZED_PROGRAM)
    (tmp_path / "a.qasm").write_text("qreg q[1];" + "s q[0]; h q[0];" * 30)
    config = {"programs": {"big": "big.py", "a": "a.qasm"}, "distances": [3, 199], "max_shots": 99}
    (tmp_path / "ftqc.yaml").write_text(json.dumps(config))
    output, screen = run_on_terminal("workflow", "--cores", 1, cwd=tmp_path)
    assert output.endswith("The report is results/report.html\n")
    assert re.search(r"\d+ of \d+ jobs done, running estimate", screen)
    assert "wildcards" not in screen
    results = tmp_path / "results"
    assert list(read_estimates(results)) == ["big", "a"]
    assert read_shots_by_distance(results / "stats") == [(3, 99)]
    page = (results / "report.html").read_text()
    assert "Not simulated: the program is too large to unroll" in page
    assert "Not simulated at d=199: the program is too large to compile" in page

    (tmp_path / "big.py").write_text("import cirq\ncircuit = cirq.H(cirq.q(0))")
    before = (results / "shards/a/neutral-atom/d3-1.csv").stat().st_mtime_ns
    completed = cli("workflow", "--cores", 1, "--config", "distances=[3]")
    assert len(completed.stderr.splitlines()) < 10
    assert read_shots_by_distance(results / "stats/big") == [(3, 99)]
    assert (results / "shards/a/neutral-atom/d3-1.csv").stat().st_mtime_ns == before
    assert "Not simulated" not in (results / "report.html").read_text()


def test_the_workflow_resumes_after_each_kind_of_interruption(cli, tmp_path):
    config = {"programs": {"a": "example:programs/memory.py"}, "distances": [3], "max_shots": 1e11}
    (tmp_path / "ftqc.yaml").write_text(json.dumps(config))
    batches = tmp_path / "results/batches/a/neutral-atom/d3-1.csv"
    command = ["workflow", "results/stats/a/neutral-atom.csv", "--cores", 1]
    saved_batches = ""
    for target, signal_number, exit_code in (
        ("command", signal.SIGKILL, -9),
        ("group", signal.SIGINT, 130),
        ("worker", signal.SIGKILL, 1),
    ):
        with start_sampling(batches, *command, cwd=tmp_path) as process:
            if not saved_batches:
                assert "results: another run" in cli(*command, code=2).stderr
                suspend_command(process)
                resume_command(process, batches)
            message = signal_and_wait(process, target, signal_number)
        assert process.returncode == exit_code
        assert batches.read_text().startswith(saved_batches)
        saved_batches = batches.read_text()
    assert "job was killed" in message
    ((_, shots),) = read_shots_by_distance(batches.parent)
    cli(*command, "--config", f"max_shots={shots + 99}")
    assert batches.read_text().startswith(saved_batches)
    assert read_shots_by_distance(tmp_path / "results/stats") == [(3, shots + 99)]


@pytest.mark.long
def test_exports_and_code_experiments_write_their_results(cli, tmp_path):
    (tmp_path / "my code.txt").write_text("ZZI\nIZZ\n")
    export = {"program": "a", "distance": 3, "exclude": ["4,7"], "decouple": True, "shots": 100}
    memory = {"codes": ["my code.txt"], "error_rates": [0.2], "errors": "x", "max_shots": 10_000}
    config = {
        "programs": {"a": "example:programs/memory.py"},
        "exports": {"chip": export},
        "code_experiments": {"own": memory, "known": {"study": "repetition", "max_shots": 10}},
    }
    (tmp_path / "ftqc.yaml").write_text(json.dumps(config))
    (export_directory := tmp_path / "results/exports/chip").mkdir(parents=True)
    (export_directory / "from the device.json").write_text("user data")
    cli("workflow", "--cores", 1, "--until", "export", "code_experiment", "lower")
    assert (tmp_path / "results/lowered/a.json").is_file()

    summary = json.loads((export_directory / "summary.json").read_text())
    settings = summary["provenance"]["settings"]
    assert (summary["fault_distance"], settings["exclude"], settings["decouple"]) == (
        3,
        [[4, 7]],
        True,
    )
    assert (export_directory / "from the device.json").read_text() == "user data"
    codes = tmp_path / "results/codes"
    (stats,) = sinter.read_stats_from_csv_files(codes / "own/stats.csv")
    # Two flips of three, or all of them. The margin is six standard errors.
    assert stats.errors / 10_000 == pytest.approx(3 * 0.2**2 * 0.8 + 0.2**3, abs=0.018)
    assert json.loads((codes / "known/fits.json").read_text())["study"] == "repetition"
    assert "<svg" in (codes / "known/plot.svg").read_text()

    result = sample_circuit(read_engine_circuit(export_directory), 3)
    export["decouple"] = False
    (tmp_path / "ftqc.yaml").write_text(json.dumps(config))
    cli("workflow", "--cores", 1, "results/exports/chip/circuit.json")
    assert not json.loads((export_directory / "summary.json").read_text())["provenance"][
        "settings"
    ]["decouple"]
    assert decode_result(export_directory / "earlier/1", result).counts == {"0": 3}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--config max_shot=5", "ftqc.yaml with --config: unknown key 'max_shot'"),
        ("--config shards=2 --config budget=0.1", "only the last --config"),
        ("--executor cluster-generic --config results=$(x)", "results: cluster jobs would misread"),
    ],
)
def test_an_invalid_config_exits_2_before_any_job(cli, tmp_path, options, cause):
    cli("init")
    before = set(tmp_path.rglob("*"))
    assert cause in cli("workflow", *options.split(), code=2).stderr
    assert set(tmp_path.rglob("*")) == before


def test_init_does_not_overwrite_a_user_file(cli, tmp_path):
    (tmp_path / "program.py").write_text("user data")
    assert "program.py: it exists" in cli("init", code=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["user data"]


@pytest.mark.long
def test_splitting_populations_are_sharded_and_merged(cli, tmp_path):
    config = {"programs": {"memory": "example:programs/memory.py"}, "error_rates": [1e-5]}
    config |= {"distances": [], "rare_distances": [3], "pairs": 3, "shards": 2}
    (tmp_path / "ftqc.yaml").write_text(json.dumps(config))
    assert parse_job_counts(cli("workflow", "-n"))["populations"] == 2
    cli("workflow", "--cores", 1)
    rates_path = tmp_path / "results" / "rates" / "memory" / "neutral-atom.json"
    (point,) = json.loads(rates_path.read_text())["points"]
    assert (point["populations"], point["method"]) == (6, "splitting")
    assert 1e-8 < point["failure_rate"] < 1e-5


@pytest.mark.long
def test_a_program_with_no_design_is_still_simulated_and_reported(cli, tmp_path):
    (tmp_path / "a.qasm").write_text("qreg q[1]; s q[0];")
    config = {"programs": {"a": "a.qasm"}, "error_rates": [0.004], "budget": 1e-60}
    (tmp_path / "ftqc.yaml").write_text(json.dumps(config | {"distances": [3], "max_shots": 99}))
    cli("workflow", "--cores", 1)
    results = tmp_path / "results"
    assert read_shots_by_distance(results / "stats") == [(3, 99)]
    assert "budget" in read_estimates(results)["a"]["no_design"]
    assert "At p=0.004 there is no design" in (results / "report.html").read_text()
