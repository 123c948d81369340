"""The simulations that an error model is fitted to, and those that validate it."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import product

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.decoding.registry import CALIBRATED_DECODER
from ftqc.hardware.machines import Hardware
from ftqc.programs.generators import (
    build_measured_program,
    build_mirror_program,
    sample_random_layers,
    sample_random_program,
)
from ftqc.programs.program import Gate, Op, Program
from ftqc.simulation.failure_rates import Experiment
from ftqc.utils.messages import InputError

DEFAULT_DISTANCES = (3, 5, 7, 9)
TWO_ROUND_PROGRAMS = ("s", "cnot", "mirror-4x16", "mirror-t-3x10")
"""The training programs that are also run with two rounds per layer."""
TRAINING_SEEDS = range(24)
VALIDATION_SEEDS = range(1000, 1012)
"""The seeds of the random programs. They are consecutive, so there is no selection bias."""
_SCHEDULE_OPTIONS_BY_SUFFIX = {
    "ccz": ScheduleOptions("ccz"),
    "auto": ScheduleOptions("auto-ccz"),
    "bridged": ScheduleOptions("auto-ccz", "bridged"),
}
_WORK_PER_POINT = 3e8
"""At effort 1: shots × patch-rounds × observables × d², which approximates the cost of decoding."""


def build_training_programs() -> dict[str, Program]:
    """Return each gadget alone, and dense mixtures, whose errors fall more slowly with distance."""
    return {
        "idle": build_measured_program(1, [Op("I", (0,))] * 8),
        "s": build_measured_program(1, [Op("RX", (0,)), *[Op("S", (0,))] * 8, Op("H", (0,))]),
        "cnot": build_measured_program(2, [Op("CX", (0, 1)), Op("CX", (1, 0))] * 3),
        "mirror-4x16": build_mirror_program(4, 16),
        "mirror-h-4x16": build_mirror_program(4, 16, seed=1, gates=("H", "I")),
        "mirror-8x16": build_mirror_program(8, 16, seed=2),
        "mirror-t-3x10": build_mirror_program(3, 10, seed=3, gates=("H", "T")),
        "mirror-t-6x10": build_mirror_program(6, 10, seed=4, gates=("H", "H", "I", "S", "T")),
        "sparse-6x24": build_mirror_program(
            6, 24, seed=5, gates=("H", "I", "I"), cnots_per_layer=1
        ),
        "mirror-12x20": build_mirror_program(12, 20, seed=6),
    }


def build_rare_training_programs() -> dict[str, Program]:
    """Return the training programs, and others for splitting only, short enough for d=15."""
    return {
        **build_training_programs(),
        "mirror-cnot-8x6": build_mirror_program(8, 6, seed=7, gates=("I",), cnots_per_layer=4),
        **_build_random_programs(TRAINING_SEEDS),
    }


def _build_random_programs(seeds: range) -> dict[str, Program]:
    return {f"drawn-{seed}": sample_random_program(seed) for seed in seeds}


def get_schedule_options(name: str) -> ScheduleOptions:
    """Return the options for compiling the program `name`, which its last suffix selects."""
    return _SCHEDULE_OPTIONS_BY_SUFFIX.get(name.rpartition("-")[2], DEFAULT_SCHEDULE_OPTIONS)


def build_validation_programs() -> dict[str, Program]:
    """Return the programs that are held out of the fit. A name starts with the kind of program."""

    def build_idle_ops(qubit_count: int, layer_count: int) -> list[Op]:
        return [Op("I", (qubit,)) for qubit in range(qubit_count)] * layer_count

    def build_ghz_ops(qubit_count: int) -> list[Op]:
        cnots = (Op("CX", (qubit // 2, qubit)) for qubit in range(1, qubit_count))
        return [Op("H", (0,)), *cnots]

    s_heavy: list[Gate] = ["S", "S", "S", "H"]
    with_t: list[Gate] = ["H", "H", "T", "I"]
    return {
        "idle-memory-3x30": build_measured_program(3, build_idle_ops(3, 30)),
        "idle-bell-2x40": build_measured_program(
            2, [*build_ghz_ops(2), *build_idle_ops(2, 40), *build_ghz_ops(2)[::-1]]
        ),
        "idle-ghz-8x12": build_measured_program(
            8, [*build_ghz_ops(8), *build_idle_ops(8, 12), *build_ghz_ops(8)[::-1]]
        ),
        "idle-5x30": build_mirror_program(5, 30, 101, ("I", "I", "I", "H", "X"), cnots_per_layer=0),
        "idle-10x16": build_mirror_program(10, 16, 102, ("I", "I", "I", "H"), cnots_per_layer=1),
        "idle-16x12": build_mirror_program(16, 12, 103, ("I", "I", "H"), cnots_per_layer=1),
        "cnot-2x30": build_mirror_program(2, 30, 104, cnots_per_layer=1),
        "cnot-4x20": build_mirror_program(4, 20, 105, cnots_per_layer=2),
        "cnot-7x16": build_mirror_program(7, 16, 106, ("H",), cnots_per_layer=3),
        "cnot-ghz-16": build_measured_program(16, build_ghz_ops(16)),
        "cnot-11x12": build_mirror_program(11, 12, 107, ("H",), cnots_per_layer=4),
        "cnot-16x10": build_mirror_program(16, 10, 108, ("H",), cnots_per_layer=7),
        "s-2x24": build_mirror_program(2, 24, 109, s_heavy, cnots_per_layer=0),
        "s-3x20": build_mirror_program(3, 20, 110, s_heavy, cnots_per_layer=1),
        "s-6x16": build_mirror_program(6, 16, 111, s_heavy, cnots_per_layer=1),
        "s-12x12": build_mirror_program(12, 12, 112, s_heavy, cnots_per_layer=1),
        "mixed-5x40": build_mirror_program(5, 40, 113),
        "mixed-16x16": build_mirror_program(16, 16, 114),
        "t-2x12": build_measured_program(
            2, sample_random_layers(2, 12, 115, ("H", "T"), cnots_per_layer=0)
        ),
        "t-3x14": build_measured_program(3, sample_random_layers(3, 14, 116, ("H", "T"))),
        "t-4x12": build_mirror_program(4, 12, 117, with_t),
        "t-8x8": build_mirror_program(8, 8, 118, with_t),
        "t-5x12": build_measured_program(5, sample_random_layers(5, 12, 119, with_t)),
        "idle-x-1x14": build_measured_program(
            1, [Op("H", (0,)), *build_idle_ops(1, 12), Op("H", (0,))]
        ),
        "cnot-3x6": build_mirror_program(3, 6, 120, ("H", "I"), cnots_per_layer=1),
        "s-2x8": build_mirror_program(2, 8, 121, s_heavy, cnots_per_layer=0),
        "mixed-3x8": build_mirror_program(3, 8, 122),
        "t-2x4": build_measured_program(
            2, sample_random_layers(2, 4, 123, ("H", "T", "T"), cnots_per_layer=0)
        ),
        "cnot-cz-2x6": build_measured_program(
            2, [Op("RX", (0,)), *[Op("CZ", (0, 1))] * 6, Op("H", (0,))]
        ),
        **_build_random_programs(VALIDATION_SEEDS),
        **_build_arithmetic_programs(),
        "t-toffoli": build_measured_program(
            3, [Op("X", (0,)), Op("H", (1,)), Op("H", (2,)), Op("CCZ", (0, 1, 2)), Op("H", (2,))]
        ),
    }


@cache
def _build_arithmetic_programs() -> dict[str, Program]:
    """Return small adders and lookups. The addend and the address start in superposition."""
    import cirq

    from ftqc.algorithms import adder, lookup, register
    from ftqc.lowering.unrolling import lower_circuit

    def build_program(block: cirq.FrozenCircuit, bit_count: int) -> Program:
        a, b = register("a", bit_count), register("b", bit_count)
        return lower_circuit(cirq.Circuit(cirq.H.on_each(a), block, cirq.measure(*a, *b, key="m")))

    a, b = register("a", 3), register("b", 3)
    programs = {
        "adder-2": build_program(adder(a[:2], b[:2], ands=True), 2),
        "adder-3": build_program(adder(a, b, ands=True), 3),
        "lookup-2": build_program(lookup(a[:2], b[:2], [1, 3, 0, 2]), 2),
    }
    # A variant is the same program under a name whose suffix selects other schedule options.
    variants = ["adder-2-ccz", "adder-2-auto", "adder-3-bridged"]
    variants += ["lookup-2-ccz", "lookup-2-bridged"]
    return programs | {name: programs[name.rpartition("-")[0]] for name in variants}


def plan_experiments(
    programs: Mapping[str, Program],
    hardware: Hardware,
    distances: Sequence[int],
    error_rates: Sequence[float],
    effort: float,
    rounds: int = 1,
) -> list[Experiment]:
    """Return an experiment for each combination of `programs`, `distances` and `error_rates`.

    Each shot limit gives about the same computing time, in proportion to `effort`. `rounds` is the
    number of rounds per layer.
    """
    if not 0 < effort < 1e6:
        raise InputError(f"the effort must be between 0 and 1e6, not {effort:g}")
    experiments = []
    for name, program in programs.items():
        options = get_schedule_options(name)
        patch_layers = schedule_program(program, options).patch_layers
        work = patch_layers * rounds * max(1, program.num_qubits // 2)
        for d, p in product(distances, error_rates):
            if d >= 9 and p == min(error_rates) < max(error_rates) / 3:
                continue  # this point would be the most expensive, and would have no failures
            machine = Machine(Patch(d), hardware.build_noise_model(p), rounds)
            labels = {"program": name, "noise": hardware.noise_name, "p": p}
            max_shots = max(100, int(effort * _WORK_PER_POINT / (work * d * d)))
            experiments.append(
                Experiment(program, machine, CALIBRATED_DECODER, labels, max_shots, options)
            )
    # Group by machine, so that its gadgets are analysed once for all the programs.
    return sorted(
        experiments,
        key=lambda experiment: (experiment.machine.patch.distance, experiment.metadata["p"]),
    )
