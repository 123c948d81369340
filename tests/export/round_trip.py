"""Helpers for the tests that export a circuit, sample it and decode the result."""

from pathlib import Path

import cirq
import cirq_google
import stim
import stimcirq
from cirq_google.api.v2 import program_pb2

import ftqc
from ftqc.export.decoding_file import read_export
from ftqc.export.results import decode_result

PROGRAMS_DIRECTORY = Path(__file__).parents[2] / "data" / "programs"


def load_example(spec):
    return ftqc.load_program(PROGRAMS_DIRECTORY / spec)


def parse_circuit(text):
    """Parse text such as `H 0; CX 0 1` as a Cirq circuit, and measure every qubit at the end."""
    gates = {"S_DAG": cirq.S**-1, "T_DAG": cirq.T**-1}
    circuit = cirq.Circuit(
        (gates.get(name) or getattr(cirq, name)).on(
            *(cirq.LineQubit(int(index)) for index in indices)
        )
        for name, *indices in map(str.split, text.split(";"))
    )
    return circuit + cirq.measure(*sorted(circuit.all_qubits()), key="m")


def read_engine_circuit(directory):
    """Return the circuit in `directory` as Quantum Engine would read it."""
    program = program_pb2.Program.FromString((directory / "circuit.pb").read_bytes())
    return cirq_google.CIRCUIT_SERIALIZER.deserialize(program)


def read_stim_model(directory):
    return stim.Circuit.from_file(directory / "circuit.stim")


def sample_circuit(circuit, shots):
    return stimcirq.StimSampler().run(circuit, repetitions=shots)


def sample_and_decode(directory, circuit, shots):
    """Return the decoded output distribution of `circuit`, and the whole `DecodedResult`."""
    decoder = read_export(directory)[0].summary["decoder"]
    decoded = decode_result(directory, sample_circuit(circuit, shots), decoder=decoder)
    kept_count = sum(decoded.counts.values())
    return {bits: count / kept_count for bits, count in decoded.counts.items()}, decoded


def search_fault_distance(circuit, max_syndrome_size=4, is_exhaustive=True):
    return len(
        circuit.search_for_undetectable_logical_errors(
            dont_explore_detection_event_sets_with_size_above=max_syndrome_size,
            dont_explore_edges_with_degree_above=max_syndrome_size,
            dont_explore_edges_increasing_symptom_degree=not is_exhaustive,
            canonicalize_circuit_errors=True,
        )
    )
