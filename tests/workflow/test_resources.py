import json
import sys
from pathlib import Path

import pytest

from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.frontends.loading import load_circuit
from ftqc.lowering.unrolling import lower_circuit
from ftqc.simulation.worker_memory import estimate_sampling_bytes
from ftqc.workflow.plan import make_plan
from ftqc.workflow.resources import RuleResources, WorkerMemoryEstimator
from tests.helpers import build_machine
from tests.workflow.support import run_command

WILDCARDS = {"program": "a", "hardware": "neutral-atom", "d": "5"}


def test_job_memory_depends_on_the_program_once_it_is_lowered(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = make_plan({"programs": {"a": "a.qasm"}})
    estimator = WorkerMemoryEstimator(plan, reads_programs=True)

    def request_resources(get_worker_bytes, limit_mb=None):
        resources = RuleResources(lambda _: 8, get_worker_bytes, limit_mb)
        threads = resources.count_threads(WILDCARDS)
        return threads, resources.compute_mem_mb(WILDCARDS, threads, attempt=1)

    def lower_program(gates):
        Path("a.qasm").write_text(f"qreg q[1]; {gates}")
        cli("lower", "a.qasm", "-o", plan.get_lowered_path("a"))

    assert request_resources(estimator.estimate_sampling_bytes) == (8, 15_000)
    assert request_resources(estimator.estimate_splitting_bytes) == (8, 35_800)
    (estimate_path := Path(plan.get_reference_estimate_path("a"))).parent.mkdir(parents=True)
    schedule_options = {"toffoli": "t", "schedule": "direct", "pace": 1}
    estimate_path.write_text(json.dumps({"version": 1, "physical_qubits": 1} | schedule_options))
    lower_program("h q[0];")
    assert (
        request_resources(estimator.estimate_sampling_bytes)
        == request_resources(estimator.estimate_splitting_bytes, limit_mb=5000)
        == (8, 3900)
    )
    lower_program("h q[0]; t q[0];" * 30)  # its branches fill the cache
    assert request_resources(estimator.estimate_sampling_bytes)[1] > 15_000
    threads, mem_mb = request_resources(estimator.estimate_sampling_bytes, limit_mb=5000)
    assert (threads, mem_mb <= 5000) == (2, True)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's /proc")
@pytest.mark.parametrize(("gates", "d"), [("", 3), ("h q[0]; cx q[0], q[1]; s q[1];" * 60, 9)])
@pytest.mark.parametrize("decoder", ["correlated", "belief"])
def test_peak_worker_memory_is_within_a_factor_of_four_below_the_request(
    tmp_path, gates, d, decoder
):
    (path := tmp_path / "a.qasm").write_text(f"qreg q[2]; h q[0]; {gates}")
    script = f"""
import re, ftqc
ftqc.simulate("a.qasm", [{d}], [1e-3], max_shots=2000, workers=1, decoder="{decoder}")
# `ru_maxrss` would start from the peak of the process that ran this one.
print(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1])
"""
    peak_bytes = 1024 * int(run_command(sys.executable, "-c", script, cwd=tmp_path).split()[-1])
    schedule = schedule_program(lower_circuit(load_circuit(path)))
    requested_bytes = estimate_sampling_bytes(schedule, build_machine(d), decoder)
    assert requested_bytes / 4 < peak_bytes < requested_bytes
