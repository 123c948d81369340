import json
import os
import re
import sys
from pathlib import Path

import pytest

from tests.workflow.support import read_estimates, read_shots_by_distance, run_command

SNAKEFILE = """
import ftqc

rule all:
    default_target: True
    input: "out/stats/made/neutral-atom.csv"

rule write_program:
    localrule: True
    output: "made.qasm"
    shell: "echo 'qreg q[1]; t q[0];' > {output}"

module costs:
    snakefile: ftqc.snakefile()
    config: config["ftqc"]

use rule * from costs as ftqc_*
"""

# A scheduler that keeps each job's script, starts it in the background and prints an id.
SUBMIT_SCRIPT = """
cat "$1" >> submitted
sh "$1" >> jobs.log 2>&1 &
echo $!
"""


@pytest.mark.long
def test_a_user_snakefile_imports_the_rules_and_submits_shards(tmp_path):
    config = {
        "programs": {"made": "made.qasm"},
        "distances": [3],
        "max_shots": 201,
        "shards": 2,
        "results": "out",
    }
    (tmp_path / "config.json").write_text(json.dumps({"ftqc": config}))
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    (tmp_path / "submit").write_text(SUBMIT_SCRIPT)
    command = [sys.executable, "-m", "snakemake", "--configfile", "config.json", "--jobs", 2]
    cluster_options = ["--executor", "cluster-generic", "--cluster-generic-submit-cmd", "sh submit"]
    run_command(*command, *cluster_options, "--seconds-between-status-checks", 1, cwd=tmp_path)
    assert read_shots_by_distance(tmp_path / "out/stats") == [(3, 201)]
    job_properties = re.findall(r"# properties = (.*)", (tmp_path / "submitted").read_text())
    jobs = list(map(json.loads, job_properties))
    assert sorted(job["rule"] for job in jobs) == [
        "ftqc_check_size",
        "ftqc_estimate",
        "ftqc_lower",
        "ftqc_sample",
        "ftqc_sample",
    ]
    for job in jobs:
        assert min(job["threads"], job["resources"]["mem_mb"], job["resources"]["runtime"]) > 0
        assert (tmp_path / job["log"][0]).read_text()


@pytest.mark.skipif(not os.environ.get("FTQC_TEST_SLURM"), reason="run by `make test-slurm`")
def test_the_profile_runs_on_a_real_slurm(cli, tmp_path):
    cli("init")
    source = (tmp_path / "program.py").rename(tmp_path / "it's $(touch oops).py")
    config = {"programs": {"mine": source.name}, "max_shots": 200_001, "shards": 2}
    (tmp_path / "ftqc.yaml").write_text(json.dumps(config | {"results": "my results"}))
    script = """
        "$0" -m ftqc workflow --profile profiles/slurm --set-threads sample=2 \
            --slurm-status-command squeue --slurm-init-seconds-before-status-checks 2
        squeue --states=all --noheader --format='%k %T %C %m %l' > jobs
        ip -brief address > interfaces
    """
    slurm_script = Path(__file__).with_name("slurm.sh")
    run_command("bash", slurm_script, "bash", "-ec", script, sys.executable, cwd=tmp_path)
    results = tmp_path / "my results"
    assert read_shots_by_distance(results / "stats") == [(3, 200_001), (5, 200_001)]
    assert list(read_estimates(results)) == ["mine"]
    jobs = [line.split() for line in (tmp_path / "jobs").read_text().splitlines()]
    assert [job[1] for job in jobs] == ["COMPLETED"] * 9
    samples = [job[2:] for job in jobs if "sample" in job[0]]
    assert [(cores, time) for cores, _, time in samples] == [("2", "4:00:00")] * 4
    assert {memory for _, memory, _ in samples} == {"1500M"}  # a small program's
    assert [line.split()[0] for line in (tmp_path / "interfaces").open()] == ["lo"]
    assert not list(tmp_path.rglob("oops"))
