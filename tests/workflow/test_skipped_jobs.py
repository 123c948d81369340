import pytest

import ftqc
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS
from ftqc.workflow.skipped_jobs import find_skipped_jobs

WIDE_PROGRAM = "qreg q[40]; creg c[1]; h q; t q; measure q[0] -> c[0];"
PROGRAMS = {
    "counts.py": ("circuit = {'qubits': 3}", {"compile", "sample", "split"}, "logical counts"),
    "pauli.qasm": (f"{WIDE_PROGRAM} if (c == 1) x q[1];", {"compile"}, "too large to run"),
    "branching.qasm": (
        f"{WIDE_PROGRAM} if (c == 1) h q[1];",
        {"compile", "sample", "split"},
        "to run",
    ),
    "small.qasm": ("qreg q[1]; t q[0];", set(), ""),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_step_is_skipped_exactly_if_its_command_would_raise(tmp_path, name):
    text, expected_steps, reason = PROGRAMS[name]
    (path := tmp_path / name).write_text(text)
    skipped_jobs = list(find_skipped_jobs(str(path), DEFAULT_SCHEDULE_OPTIONS, [3], [3]))
    assert {job.step for job in skipped_jobs} == expected_steps
    assert all(reason in job.reason for job in skipped_jobs)
    commands = {
        "compile": lambda: ftqc.compile_circuit(path, 3),
        "sample": lambda: ftqc.simulate(path, [3], [0], max_shots=1, workers=1),
    }
    for step, command in commands.items():
        if step in expected_steps:
            with pytest.raises(ftqc.InputError, match=reason):
                command()
        else:
            command()
