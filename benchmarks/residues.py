"""Estimate RSA-2048 by residues on atoms, and search the circuit's workers and windows.

`--no-search` leaves out the search, which takes about three CPU minutes.
"""

import resource
import runpy
import sys

from rsa import print_breakdown
from stopwatch import measure_cpu_time

import ftqc
from ftqc.utils.files import get_bundled_path

WORKLOAD_PATH = get_bundled_path("data", "workloads", "rsa2048_residue.py")
PARAMETER_CHANGES = (
    *({"s": s} for s in (2, 4, 8)),
    *({"workers": workers} for workers in (6, 24)),
    *({"batch": batch} for batch in (1, 2, 4)),
    *({"exponent_window": bits} for bits in (5, 7)),
    *({"first_window": bits} for bits in (6, 10)),
    {"log_window": 4},
    {"residue_window": 4},
)
"""Each is applied separately to the shipped circuit's parameters."""
BUDGETS = (0.04, 0.06, 0.15)


def format_headline(result: ftqc.Estimate) -> str:
    megaqubits = result.physical_qubits / 1e6
    days = result.runtime_seconds / 86_400
    fault_free_shots = result.shots / (1 - result.errors["deviation"])
    return (
        f"{megaqubits:.1f}M qubits, {days:.3f} days a shot, d={result.distance}, "
        f"{result.logical['toffoli_count']:.3g} Toffolis, {result.expected_runs:.2f} shots: "
        f"{megaqubits * days * result.expected_runs:.1f}M qubit-days "
        f"({megaqubits * days * fault_free_shots:.1f}M if no shot had a fault)"
    )


def main() -> None:
    result, seconds = measure_cpu_time(lambda: ftqc.estimate(WORKLOAD_PATH))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"shipped, in {seconds:.1f} s and {gigabytes:.2f} GB: {format_headline(result)}")
    print_breakdown(result)
    print(f"  seconds saved without each part: {result.removable_seconds}")
    gidney = ftqc.estimate(f"{WORKLOAD_PATH}:gidney")
    toffoli_count = (
        gidney.logical["toffoli_count"] * gidney.shots / (1 - gidney.errors["deviation"])
    )
    print(f"Gidney's choices: {format_headline(gidney)}")
    print(f"  {toffoli_count:.3g} Toffolis over all shots, against his 6.5e9", flush=True)


def search_parameters() -> None:
    workload = runpy.run_path(str(WORKLOAD_PATH))
    options = {"toffoli": "auto-ccz", "pace": 1}  # what the shipped circuit's estimate chooses
    for change in PARAMETER_CHANGES:
        circuit = workload["shot"](**workload["FOR_ATOMS"] | change)
        print(f"{change}: {format_headline(ftqc.estimate(circuit, **options))}", flush=True)
    shipped_circuit = workload["circuit"]()
    for budget in BUDGETS:
        result = ftqc.estimate(shipped_circuit, budget=budget, **options)
        print(f"budget {budget}: {format_headline(result)}")


if __name__ == "__main__":
    main()
    if "--no-search" not in sys.argv:
        search_parameters()
