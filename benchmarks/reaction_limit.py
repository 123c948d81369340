"""Compare the fastest designs with the reaction limit, for flat circuits and for subcircuits."""

import random

import cirq

import ftqc
from ftqc.algorithms import adder, lookup, register


def main() -> None:
    rng = random.Random(1)
    table = [rng.getrandbits(640) for _ in range(128)]
    programs = {"128 entries on 640 targets": lookup(register("a", 7), register("t", 640), table)}
    for bits in (100, 1000):
        for ands in (False, True):
            registers = register("a", bits), register("b", bits)
            programs[f"{bits}-bit adder, ands={ands}"] = adder(*registers, ands=ands)
    adders = [
        adder(register(f"a{index}_", 139), register(f"b{index}_", 139)) for index in range(22)
    ]
    programs["22 adders of 139 bits"] = [
        op for circuit in adders for op in circuit.all_operations()
    ]
    template_qubits = sorted(adders[0].all_qubits())
    programs["the same, as calls of one subcircuit"] = [
        cirq.CircuitOperation(adders[0], qubit_map=dict(zip(template_qubits, qubits, strict=True)))
        for qubits in (sorted(circuit.all_qubits()) for circuit in adders)
    ]
    for name, program in programs.items():
        best = ftqc.estimate(program, frontier=True)
        fastest = best.frontier[0]
        print(
            f"{name}: floor {best.floor_seconds:.3f} s, fastest {fastest.runtime_seconds:.3f} s "
            f"({fastest.runtime_seconds / best.floor_seconds:.2f}x) on {fastest.physical_qubits:,} "
            f"qubits; minimum {best.physical_qubits * best.runtime_seconds:.3g} qubit-seconds",
            flush=True,
        )


if __name__ == "__main__":
    main()
