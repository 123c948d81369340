"""Dataflows share an analysis only if it is the one that each would compute alone."""

from itertools import combinations

import numpy as np

from ftqc.compiler.scheduling.dataflow import build_program_dataflow
from ftqc.costing.results import mark_results
from ftqc.costing.structure import StructureAnalysis, get_structure_analysis
from ftqc.programs.program import Condition, Op
from ftqc.programs.rotations import Chain, ChainMixture, Rotation
from ftqc.programs.routines import Routine

CNOT = Op("CX", (0, 1))


def build_flow(lengths=(3, 3), gate=CNOT, preparation="R", qubit_count=3):
    mixtures = [ChainMixture(length, (Chain(0, False, 0),) * 2, 0.5) for length in lengths]
    chains = [Op("CHAIN", (0,), rotation=Rotation(0.1, mixture)) for mixture in mixtures]
    ops = (Op(preparation, (1,)), Op("M", (2,), 0), *chains, gate, Op("M", (1,), 1))
    return build_program_dataflow(Routine(qubit_count, 2, ops))


def test_chain_lengths_do_not_affect_the_shared_analysis():
    shared = get_structure_analysis(build_flow((3, 3)), measured=True)
    flow = build_flow((5, 8))
    assert get_structure_analysis(flow, measured=True) is shared
    expected = StructureAnalysis(flow, measured=True)
    np.testing.assert_equal(vars(shared.exposure), vars(expected.exposure))
    np.testing.assert_equal(shared.spans, expected.spans)


def test_any_other_difference_prevents_sharing():
    flows = [
        build_flow(),
        build_flow(gate=Op("CX", (1, 0))),
        build_flow(gate=Op("CZ", (0, 1))),
        build_flow(gate=CNOT._replace(conditions=(Condition((0,), (1,)),))),
        build_flow(preparation="RX"),
        build_flow(qubit_count=9),
        mark_results(build_flow(), 3),
    ]
    analyses = [get_structure_analysis(flow, measured=True) for flow in flows]
    analyses.append(get_structure_analysis(build_flow(), measured=False))
    assert all(first is not second for first, second in combinations(analyses, 2))
