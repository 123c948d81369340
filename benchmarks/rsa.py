"""Estimate RSA-2048 on atoms: its cost breakdown, each assumption's effect, and other windows."""

import sys
from itertools import product
from unittest import mock

from stopwatch import measure_cpu_time

import ftqc
from ftqc.algorithms import stand_in_exponentiation
from ftqc.estimation import costs
from ftqc.estimation.estimator import LoadedProgram
from ftqc.hardware.distances import DISTANCES
from ftqc.hardware.machines import resolve_hardware_path
from ftqc.utils.documents import read_document
from ftqc.utils.files import get_bundled_path

WORKLOAD_PATH = get_bundled_path("data", "workloads", "rsa2048.py")
WINDOWS = ((3, 3), (3, 4), (4, 4))
PIECE_COUNTS = (12, 22, 41)


def format_headline(result: ftqc.Estimate) -> str:
    days, megaqubits = result.runtime_seconds / 86_400, result.physical_qubits / 1e6
    return (
        f"{megaqubits:.1f}M qubits, {days:.2f} days "
        f"(limit {result.floor_seconds / 86_400:.2f}), "
        f"{megaqubits * days:.1f}M qubit-days a run, "
        f"{megaqubits * days * result.expected_runs:.1f}M a success, "
        f"d={result.distance}, pace {result.pace}, "
        f"{result.logical['toffoli_count']:.3g} Toffolis"
    )


def print_breakdown(result: ftqc.Estimate) -> None:
    days = result.runtime_seconds / 86_400
    for part, qubits in result.qubits.items():
        print(f"  {part}: {qubits / 1e6:.1f}M qubits, {qubits / 1e6 * days:.0f}M qubit-days")
    layer_seconds = result.runtime_seconds / result.layers
    print(
        f"  {result.layers:.3g} layers of {layer_seconds * 1e3:.2f} ms; {result.patches:,} patches"
    )
    print(f"  {result.logical}\n  errors {result.errors}\n  intervals {result.intervals}")
    print(f"  {result.decoding}\n  seconds saved without {result.removable_seconds}")
    for factory in result.factories:
        print(f"  {factory.count} of", [(stage.name, stage.distance) for stage in factory.stages])


def main() -> None:
    result, seconds = measure_cpu_time(lambda: ftqc.estimate(WORKLOAD_PATH, frontier=True))
    print(f"shipped, in {seconds:.1f} s with its frontier: {format_headline(result)}")
    print(f"fastest: {format_headline(result.frontier[0])}")
    print(f"smallest: {format_headline(result.frontier[-1])}")
    print(f"direct: {format_headline(ftqc.estimate(WORKLOAD_PATH, schedule='direct'))}")
    gidney_ekera = ftqc.estimate(f"{WORKLOAD_PATH}:gidney_ekera")
    print(f"Gidney and Ekerå's: {format_headline(gidney_ekera)}", flush=True)


def vary_assumptions() -> None:
    """Estimate both circuits with one assumption changed at a time. Each is scheduled once."""
    atoms = read_document(resolve_hardware_path("neutral-atom"))
    changes = {
        "as shipped": {},
        "no move during measurement": {
            "hardware": atoms | {"moves": atoms["moves"] | {"overlap": "0s"}}
        },
        "rounds of 1 ms": {"hardware": atoms | {"round_time": "1ms"}},
        "a built CCZ": {"hardware": atoms | {"physical_ccz": False}},
        "injection": {"source": "injection"},
        "the textbook's rates": {"error_model": "textbook"},
        "moves that take no time": {"hardware": atoms | {"moves": None}},
    }
    for path in (WORKLOAD_PATH, WORKLOAD_PATH.with_stem("rsa2048_residue")):
        program = LoadedProgram(ftqc.load_program(path))
        print_breakdown(ftqc.estimate(program))
        for name, change in changes.items():
            print(f"{path.name}, {name}: {format_headline(ftqc.estimate(program, **change))}")
        with mock.patch.object(costs, "GROWTH_ROUNDS", DISTANCES):
            print(f"{path.name}, d rounds of growth: {format_headline(ftqc.estimate(program))}")


def search_parameters() -> None:
    for (exponent_window, window), pieces, ands in product(WINDOWS, PIECE_COUNTS, (True, False)):
        parameters = {"exponent_window": exponent_window, "window": window, "pieces": pieces}
        circuit = stand_in_exponentiation(2048, 3029, **parameters, padding=43, ands=ands)
        result = ftqc.estimate(circuit, budget=1 / 3, toffoli="auto-ccz", schedule="bridged")
        print(f"{parameters}, ands={ands}: {format_headline(result)}", flush=True)


if __name__ == "__main__":
    main()
    vary_assumptions()
    if "--no-search" not in sys.argv:
        search_parameters()
