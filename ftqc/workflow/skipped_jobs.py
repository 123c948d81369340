"""Find the jobs for which a program is too large, so that the workflow can skip them."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.assembly.tiles import validate_circuit_size
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.branches import reads_source_bits
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.schedule import Schedule, schedule_program
from ftqc.frontends.loading import load_program
from ftqc.hardware.noise import build_noise_model
from ftqc.ideal.states import create_initial_state
from ftqc.programs.counts import LogicalCounts
from ftqc.utils.documents import read_document
from ftqc.utils.files import StrPath, write_json
from ftqc.utils.messages import ESTIMATE_ADVICE, InputError

COUNTS_ONLY_REASON = "it holds logical counts, and no circuit"


class SkippedJob(NamedTuple):
    """The `reason` why a `step` (`compile`, `sample` or `split`) cannot run at a `distance`."""

    step: str
    distance: int
    reason: str


def find_skipped_jobs(
    spec: str, options: ScheduleOptions, distances: Sequence[int], rare_distances: Sequence[int]
) -> Iterator[SkippedJob]:
    """Yield each step and distance at which the program `spec` cannot be compiled or simulated.

    The program must have been estimated, so that only its size, or its being logical counts, can
    cause an error.
    """
    from ftqc.lowering.unrolling import lower_circuit, to_cirq

    steps = [(step, d) for step in ("compile", "sample") for d in distances]
    steps += [("split", d) for d in rare_distances]
    circuit = load_program(spec)
    try:
        if isinstance(circuit, LogicalCounts):
            raise InputError(COUNTS_ONLY_REASON)
        # The jobs read the Cirq circuit that the `lower` rule writes, and lower it again.
        lowered_circuit = to_cirq(lower_circuit(circuit))
        schedule = schedule_program(lower_circuit(lowered_circuit), options)
    except InputError as error:
        reason = str(error).removesuffix(ESTIMATE_ADVICE)
        yield from (SkippedJob(step, d, reason) for step, d in steps)
        return
    for step, d in steps:
        try:
            _check_step_size(step, schedule, d)
        except InputError as error:
            yield SkippedJob(step, d, str(error).removesuffix(ESTIMATE_ADVICE))


def _check_step_size(step: str, schedule: Schedule, distance: int) -> None:
    """Raise the `InputError` that the command of `step` would raise for the size of `schedule`."""
    from ftqc.simulation.rare_failures import RateTask, check_splitting_memory

    validate_circuit_size(schedule, distance, rounds_per_layer=1)
    # A compiled circuit includes its controlled Paulis, so their conditions must be sampled too.
    decisions = (
        range(len(schedule.decisions)) if step == "compile" else schedule.branching_decisions
    )
    if reads_source_bits(schedule, decisions):
        create_initial_state(schedule.source)
    if step == "split":
        p = 1e-3  # the size of a graph does not depend on it
        machine = Machine(Patch(distance), build_noise_model("uniform", p))
        check_splitting_memory(RateTask(schedule, machine, p))


def write_skipped_jobs(path: StrPath, skipped_jobs: Iterable[SkippedJob]) -> None:
    write_json(path, {"version": 1, "refusals": [job._asdict() for job in skipped_jobs]})


def read_skipped_jobs(path: StrPath) -> list[SkippedJob]:
    """Return the skipped jobs in `path`, or an empty list if it has not been written yet."""
    if not Path(path).is_file():
        return []
    return [SkippedJob(**job) for job in read_document(path)["refusals"]]
