"""The count of exposed gadgets, against following every product of the compiled circuit."""

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ftqc
from ftqc.calibration.training import build_validation_programs, get_schedule_options
from ftqc.costing.workload import count_gadgets
from ftqc.lowering.unrolling import lower_circuit
from ftqc.magic.conversion import append_output_check
from ftqc.magic.protocols import PROTOCOLS
from ftqc.programs.generators import (
    build_measured_program,
    sample_random_layers,
    sample_random_program,
)
from ftqc.programs.program import Op
from tests.compiler.scheduling.test_schedule import ALL_SCHEDULE_OPTIONS, build_varied_circuit
from tests.costing.exact_exposure import compute_exact_exposure
from tests.helpers import parse_program

RATES = np.array([1, 3, 5])
"""Roughly those of an idle round, a CNOT and an S gate."""


def weigh_by_kind(gadgets, overlap):
    """Idle, CNOT and S gadgets, whatever else their layers hold."""
    idle, cnots, s_gates, cnots_in_y, *_ = gadgets._replace(fold_share=0).get_error_weights(overlap)
    return idle, cnots + cnots_in_y, s_gates


def test_gadgets_beside_an_s_gate_are_counted_apart():
    beside = count_gadgets(parse_program("S 0;S 0;CX 1 2;CX 1 2"))
    assert beside.fold_share == 0.5  # of four layers, with the preparation and the measurement
    assert beside.get_error_weights(1) == (2, 0.5, 0, 0, 2, 0.5, 0)


def test_a_cnot_is_in_y_only_if_one_product_has_both_bases_on_a_patch():
    def in_y(text):
        return count_gadgets(parse_program(text)).get_error_weights(1)[3]

    assert in_y("H 0;CX 0 1;CX 0 1;H 0") == 0  # X X and Z Z are two products
    assert in_y("H 0;CX 0 1;CZ 0 1;CZ 0 1;CX 0 1;H 0") == 2  # the CZs turn X X into Y Y and back


def test_a_memory_is_exposed_in_one_basis_and_a_coin_in_none():
    # Two layers of waiting, with the preparation and the measurement.
    assert weigh_by_kind(count_gadgets(parse_program("I 0;I 0")), 1) == (2, 0, 0)
    assert weigh_by_kind(count_gadgets(parse_program("H 0")), 1) == (0, 0, 0)


@given(seed=st.integers(0, 10**6))
def test_it_is_exact_for_clifford_programs_whose_outcomes_are_mostly_coins(seed):
    lowered = build_measured_program(5, sample_random_layers(5, 6, seed, ("H", "S", "I")))
    assert weigh_by_kind(count_gadgets(lowered), 1) == pytest.approx(
        compute_exact_exposure(lowered)
    )


def test_an_s_gate_is_an_idle_round_to_a_product_in_z():
    assert weigh_by_kind(count_gadgets(parse_program("S 0;S 0")), 1) == (2, 0, 0)
    assert weigh_by_kind(count_gadgets(parse_program("RX 0;S 0;S 0;H 0")), 1) == (1.5, 0, 1.5)


@given(seed=st.integers(0, 10**6))
def test_it_is_exact_for_clifford_mirror_programs(seed):
    lowered = sample_random_program(seed)
    cliffords = tuple(op for op in lowered.ops if not op.gate.startswith("T"))
    lowered = type(lowered)(lowered.num_qubits, cliffords, lowered.bits)
    assert weigh_by_kind(count_gadgets(lowered), 0.3)[:2] == pytest.approx(
        compute_exact_exposure(lowered, overlap=0.3)[:2]
    )
    assert weigh_by_kind(count_gadgets(lowered), 1) == pytest.approx(
        compute_exact_exposure(lowered)
    )


@ALL_SCHEDULE_OPTIONS
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_it_misses_no_gadget_that_a_product_crosses(options, seed):
    """The margin below 1 is for the few branches that are sampled.

    The count is an upper bound. It is loosest here, where many gates depend on earlier outcomes.
    """
    lowered = lower_circuit(build_varied_circuit(seed))
    counted = RATES @ weigh_by_kind(count_gadgets(lowered, options), 1)
    assert 0.9 < counted / (RATES @ compute_exact_exposure(lowered, options)) < 1.8


@pytest.mark.parametrize(
    "name", ["adder-2-ccz", "adder-2-auto", "adder-3-bridged", "lookup-2-ccz", "lookup-2-bridged"]
)
def test_helper_patches_count_only_where_products_cross_them(name):
    lowered, style = build_validation_programs()[name], get_schedule_options(name)
    counted = RATES @ weigh_by_kind(count_gadgets(lowered, style), 0.3)
    assert counted == pytest.approx(RATES @ compute_exact_exposure(lowered, style, 0.3), rel=0.25)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_factory_counts_until_its_noiseless_verdict(name):
    lowered = append_output_check(PROTOCOLS[name])
    counted = RATES @ weigh_by_kind(count_gadgets(lowered), 1)
    assert counted == pytest.approx(RATES @ compute_exact_exposure(lowered, branches=2), rel=0.25)


@pytest.mark.parametrize("width", [52, 53, 54, 106])
def test_products_do_not_cancel_in_a_register_as_wide_as_the_word(width):
    copies = [Op("CX", (k, width + k)) for k in range(width)]
    assert weigh_by_kind(count_gadgets(build_measured_program(2 * width, copies)), 1) == (
        2 * width,
        width / 2,
        0,
    )


@given(seed=st.integers(0, 10**6))
def test_free_paulis_change_nothing(seed):
    rng, moments = np.random.default_rng(seed), list(build_varied_circuit(seed))
    plain = count_gadgets(lower_circuit(cirq.Circuit(moments)))
    for _ in range(3):
        pauli = [cirq.X, cirq.Y, cirq.Z][rng.integers(3)]
        moments.insert(0, cirq.Moment(pauli(cirq.LineQubit(int(rng.integers(5))))))
    assert count_gadgets(lower_circuit(cirq.Circuit(moments))) == plain


def test_a_loop_counts_as_its_body_written_out():
    """Both bases are exposed throughout, so the edges of a call add nothing."""
    a, b = cirq.LineQubit.range(2)
    body = cirq.FrozenCircuit([cirq.T(a), cirq.H(a), cirq.CX(a, b), cirq.H(b), cirq.T(b)] * 2)
    errors = [
        ftqc.estimate(
            cirq.Circuit(cirq.CircuitOperation(body, repetitions=times)),
            distance=25,
            schedule="direct",
            rounds_per_layer=1,
            hardware="superconducting",
        ).errors["clifford"]
        / times
        for times in (100, 10**6)
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.15)
