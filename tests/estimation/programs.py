"""Seeded programs with rotations, Toffolis and a loop, and requests for checking the search."""

import math
import random
from unittest import mock

import cirq

import ftqc
from ftqc.estimation.candidate_search import CandidateSearch, SearchResult
from ftqc.estimation.result import SearchSummary


def build_mixed_program(seed):
    """Return a loop around layers of rotations that are separated by random entangling gates."""
    rng = random.Random(seed)
    qubits = cirq.LineQubit.range(rng.choice([4, 8, 14]))
    angles = [rng.uniform(0.05, 1) for _ in range(rng.choice([1, 2, 20]))]
    operations = []
    for _ in range(rng.choice([2, 4])):
        rotation = cirq.rz(rng.choice(angles))
        operations += rotation.on_each(rng.sample(qubits, rng.randint(1, len(qubits))))
        operations += cirq.H.on_each(rng.sample(qubits, 2))
        for _ in range(rng.randint(0, 6)):
            gate = rng.choice([cirq.CCX, cirq.CX, cirq.ZZ ** rng.choice(angles)])
            operations.append(gate.on(*rng.sample(qubits, gate.num_qubits())))
    body = cirq.FrozenCircuit(operations)
    return cirq.Circuit(cirq.CircuitOperation(body, repetitions=rng.choice([1, 3, 10])))


def get_objective(result):
    volume = result.physical_qubits * result.runtime_seconds
    return getattr(result, result.objective, volume)


def list_requests(program):
    """Return each objective, and each limit at a value between the extreme designs."""
    smallest, fastest = (ftqc.estimate(program, objective=name) for name in ("qubits", "time"))
    return [
        *({"objective": name} for name in ("volume", "qubits", "time")),
        {"max_qubits": math.sqrt(smallest.physical_qubits * fastest.physical_qubits)},
        {"max_runtime": 2 * fastest.runtime_seconds},
    ]


def estimate_exhaustively(program, **request):
    """Return `ftqc.estimate` with every candidate built, in place of the bounds."""

    def cost_every_candidate(search):
        candidates = search.candidate_set
        workloads = {key: candidates.get_final_workload(key) for key in candidates.predictions}
        design = search.find_design(search.searches, list(workloads.values()), search.objective)
        return SearchResult(design, workloads, SearchSummary(len(workloads), len(workloads), 0))

    with mock.patch.object(CandidateSearch, "run_search", cost_every_candidate):
        return ftqc.estimate(program, **request)
