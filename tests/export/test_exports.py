import json
from collections import Counter
from xml.etree import ElementTree

import cirq
import numpy as np
import pytest
import stim
import stimcirq
from cirq_google.engine import (
    create_device_from_processor_id,
    create_noiseless_virtual_engine_from_device,
)

from ftqc import InputError
from ftqc.export.cliffords import build_native_gate
from ftqc.export.exports import export_circuit
from tests.export.round_trip import (
    load_example,
    parse_circuit,
    read_engine_circuit,
    read_stim_model,
    sample_and_decode,
    search_fault_distance,
)
from tests.helpers import mark_long

WILLOW = create_device_from_processor_id("willow_pink")
NATIVE_GATE_TYPES = (cirq.CZPowGate, cirq.PhasedXZGate, cirq.MeasurementGate, cirq.ResetChannel)


def get_gate_types(moment):
    return {
        gate_class
        for op in moment
        for gate_class in NATIVE_GATE_TYPES
        if isinstance(op.gate, gate_class)
    }


def check_native_circuit(directory, summary):
    """Assert that the files hold one valid native circuit, and that `summary` matches it."""
    circuit = cirq.read_json(directory / "circuit.json")
    assert read_engine_circuit(directory) == circuit
    WILLOW.validate_circuit(circuit)
    assert all(len(get_gate_types(moment)) == 1 for moment in circuit)
    layers = [get_gate_types(moment).pop() for moment in circuit]
    ops = list(circuit.all_operations())
    keys = [op.gate.key for op in ops if cirq.is_measurement(op)]
    assert len(keys) == len(set(keys))
    follows_one_qubit_gate = {}
    for op in ops:
        is_one_qubit_gate = isinstance(op.gate, cirq.PhasedXZGate)
        assert not (is_one_qubit_gate and follows_one_qubit_gate.get(op.qubits[0]))
        follows_one_qubit_gate.update(dict.fromkeys(op.qubits, is_one_qubit_gate))
    operand_counts = Counter(type(op.gate) for op in ops for _ in op.qubits)
    gates = summary["gates"]
    expected_counts = [2 * gates["cz"], gates["phased_xz"], gates["measure"], gates["reset"]]
    actual_counts = [
        sum(
            count
            for gate_type, count in operand_counts.items()
            if issubclass(gate_type, native_type)
        )
        for native_type in NATIVE_GATE_TYPES
    ]
    assert actual_counts == expected_counts
    assert (summary["depth"], summary["qubits"]) == (len(circuit), len(circuit.all_qubits()))
    nanoseconds = dict(zip(NATIVE_GATE_TYPES, (42, 25, 600, 160), strict=True))
    assert summary["duration_seconds"] == pytest.approx(sum(map(nanoseconds.get, layers)) * 1e-9)
    return circuit, layers


@pytest.mark.parametrize("d", [3, 5, mark_long(7)])
@pytest.mark.parametrize("text", ["I 0", "H 0; H 0"])
def test_memory_needs_no_routing(text, d, tmp_path):
    summary = export_circuit(parse_circuit(text), d, tmp_path, shots=100)
    circuit, layers = check_native_circuit(tmp_path, summary)
    rounds = layers.count(cirq.MeasurementGate)
    assert rounds == summary["rounds"] == 1 + len(text.split(";"))
    assert layers.count(cirq.CZPowGate) == 4 * rounds
    assert summary["gates"]["cz"] == 4 * d * (d - 1) * rounds
    assert summary["qubits"] == 2 * d * d - 1
    assert (
        summary["fault_distance"] == len(read_stim_model(tmp_path).shortest_graphlike_error()) == d
    )
    assert sample_and_decode(tmp_path, circuit, 20)[0] == {"0": 1}


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        ("H 0; CX 0 1", {"00", "11"}),
        ("H 0; CX 0 1; H 0; H 1", {"00", "11"}),
        ("X 0; CX 0 1; CX 1 0", {"01"}),
        ("H 0; X 1; H 1; CX 0 1; H 0; H 1", {"11"}),
        ("H 0; H 1; CZ 0 1; H 1", {"00", "11"}),
        ("CX 0 1; H 0; CX 0 1", {"00", "11"}),  # the chiralities mismatch, so the gate is mid-round
        ("H 0; CX 0 1; CZ 0 1; CX 0 1; H 0", {"10"}),
        ("X 0; H 0; I 0; H 0", {"1"}),
        ("S 0", {"0"}),
        ("H 0; S 0; S 0; H 0", {"1"}),
        ("H 0; S 0; S_DAG 0; H 0", {"0"}),
        ("H 0; S 0; H 0; S 0; H 0", {"0"}),
    ],
)
def test_routed_logic_keeps_its_distance_on_willow(text, outputs, tmp_path):
    summary = export_circuit(parse_circuit(text), 3, tmp_path, shots=100)
    circuit, _ = check_native_circuit(tmp_path, summary)
    assert (
        summary["fault_distance"]
        == search_fault_distance(read_stim_model(tmp_path), max_syndrome_size=5)
        == 3
    )
    distribution, decoded = sample_and_decode(tmp_path, circuit, 60)
    assert (set(distribution), decoded.detection_fraction) == (outputs, 0)


@pytest.mark.parametrize("spec", ["bell.py", "bell.py:x_basis"])
def test_bell_keeps_distance_five_on_a_grid(spec, tmp_path):
    summary = export_circuit(load_example(spec), 5, tmp_path, device="grid:18x18", shots=100)
    circuit = read_engine_circuit(tmp_path)
    assert all(0 <= q.row < 18 and 0 <= q.col < 18 for q in circuit.all_qubits())
    pairs = [op.qubits for op in circuit.all_operations() if op.gate == cirq.CZ]
    assert all(a.is_adjacent(b) for a, b in pairs)
    assert (
        summary["fault_distance"]
        == search_fault_distance(read_stim_model(tmp_path), is_exhaustive=False)
        == 5
    )
    assert set(sample_and_decode(tmp_path, circuit, 60)[0]) == {"00", "11"}


def test_the_stim_file_has_the_gates_of_the_cirq_circuit(tmp_path):
    export_circuit(parse_circuit("H 0; S 0; CX 0 1"), 3, tmp_path, decouple=True, shots=1)

    def group_by_moment(circuit):
        moments = [set()]
        for instruction in circuit:
            gate = stim.gate_data(instruction.name)
            if instruction.name == "TICK":
                moments.append(set())
            elif gate.is_unitary or instruction.name in ("M", "R"):
                for group in instruction.target_groups():
                    moments[-1].add((instruction.name, frozenset(target.value for target in group)))
        return [moment for moment in moments if moment]

    circuit, noisy_circuit = read_engine_circuit(tmp_path), read_stim_model(tmp_path)
    qubits = sorted(circuit.all_qubits())
    assert list(noisy_circuit.get_final_qubit_coordinates().values()) == [
        [q.row, q.col] for q in qubits
    ]
    name_by_tableau = {
        str(gate.tableau): name
        for name, gate in stim.gate_data().items()
        if gate.is_unitary and gate.is_single_qubit_gate
    }
    expected = []
    for moment in circuit:
        expected.append(set())
        for op in moment:
            indices = [qubits.index(q) for q in op.qubits]
            if isinstance(op.gate, cirq.PhasedXZGate):
                tableau = stim.Tableau.from_unitary_matrix(cirq.unitary(op), endian="big")
                expected[-1].add((name_by_tableau[str(tableau)], frozenset(indices)))
            elif op.gate == cirq.CZ:
                expected[-1].add(("CZ", frozenset(indices)))
            else:
                name = "M" if cirq.is_measurement(op) else "R"
                expected[-1].update((name, frozenset([index])) for index in indices)
    assert group_by_moment(noisy_circuit) == expected


def test_each_clifford_is_exact_with_and_without_a_t_gate():
    qubit, hadamard = cirq.LineQubit(0), cirq.unitary(cirq.H)
    for name, gate in stim.gate_data().items():
        if gate.is_unitary and gate.is_single_qubit_gate:
            clifford_circuit = cirq.Circuit(build_native_gate(name, False).on(qubit))
            converted = stim.Circuit("I 0") + stimcirq.cirq_circuit_to_stim_circuit(
                clifford_circuit
            )
            assert converted.to_tableau() == gate.tableau
            expected = gate.unitary_matrix @ hadamard @ cirq.unitary(cirq.T) @ hadamard
            actual = cirq.unitary(build_native_gate(name, True))
            assert abs(np.trace(actual.conj().T @ expected)) == pytest.approx(2, abs=1e-6)


def test_decoupling_pulses_idle_data_and_preserves_the_output(tmp_path):
    summary = export_circuit(load_example("phase.py"), 3, tmp_path, decouple=True, shots=1)
    circuit = read_engine_circuit(tmp_path)
    WILLOW.validate_circuit(circuit)
    readout_moments = [
        moment
        for moment in circuit
        if get_gate_types(moment) & {cirq.MeasurementGate, cirq.ResetChannel}
    ]
    for moment in readout_moments[1:-1]:
        pulses = [op for op in moment if isinstance(op.gate, cirq.PhasedXZGate)]
        assert len(pulses) == 9
        assert all(op.gate.x_exponent == 1 for op in pulses)
    assert summary["fault_distance"] == 3
    assert sample_and_decode(tmp_path, circuit, 20)[0] == {"1": 1}


@pytest.mark.parametrize("d", [3, 29])
@pytest.mark.parametrize(("text", "bit"), [("I 0", "0"), ("X 0", "1"), ("H 0; Z 0; H 0", "1")])
def test_repetition_memory_has_full_distance_and_correct_output(text, bit, d, tmp_path):
    summary = export_circuit(parse_circuit(text), d, tmp_path, code="repetition", shots=1)
    circuit, layers = check_native_circuit(tmp_path, summary)
    assert (summary["qubits"], summary["fault_distance"]) == (2 * d - 1, d)
    assert layers.count(cirq.CZPowGate) == 2 * summary["rounds"]
    distribution, decoded = sample_and_decode(tmp_path, circuit, 20)
    assert (distribution, decoded.detection_fraction) == ({bit: 1}, 0)


def test_excluded_qubits_are_neither_used_nor_crossed(tmp_path):
    export_circuit(load_example("bell.py"), 3, tmp_path / "all", shots=1)
    usage_counts = Counter(
        q for op in read_engine_circuit(tmp_path / "all").all_operations() for q in op.qubits
    )
    excluded_qubits = [qubit for qubit, _ in usage_counts.most_common(3)]
    summary = export_circuit(load_example("bell.py"), 3, tmp_path, exclude=excluded_qubits, shots=1)
    assert read_engine_circuit(tmp_path).all_qubits().isdisjoint(excluded_qubits)
    assert (summary["device_qubits"], summary["fault_distance"]) == (102, 3)
    titles = ElementTree.parse(tmp_path / "layout.svg").iterfind(".//{*}circle/{*}title")
    roles = Counter(title.text.split(": ")[1] for title in titles if ": " in title.text)
    assert (roles["data"], roles["X check"], roles["Z check"], roles["excluded"]) == (18, 8, 8, 3)
    assert (roles["routing"], roles.total()) == (summary["qubits"] - 34, 105)


def test_an_export_is_repeatable_and_its_gates_ignore_the_noise(tmp_path):
    directories = [tmp_path / name for name in "abc"]
    for directory, p in zip(directories, (None, None, 1e-3), strict=True):
        summary = export_circuit(load_example("bell.py"), 3, directory, p=p, shots=200)
    for name in summary["files"]:
        assert (directories[0] / name).read_bytes() == (directories[1] / name).read_bytes()
    assert (directories[0] / "circuit.pb").read_bytes() == (
        directories[2] / "circuit.pb"
    ).read_bytes()
    assert "QUBIT_COORDS" in (directories[0] / "crumble.html").read_text()


def test_a_patch_fits_the_grid_size_in_the_error_message(tmp_path):
    summary = export_circuit(parse_circuit("I 0"), 3, tmp_path, device="grid:5x5", shots=1)
    assert summary["qubits"] == 17


def test_a_program_with_only_random_outcomes_has_no_fault_distance(tmp_path):
    summary = export_circuit(parse_circuit("H 0"), 3, tmp_path, shots=50)
    assert (summary["fault_distance"], summary["failure_rate"]) == (None, 0)
    assert set(sample_and_decode(tmp_path, read_engine_circuit(tmp_path), 60)[0]) == {"0", "1"}


A, B = cirq.LineQubit.range(2)
FEED_FORWARD_CIRCUIT = cirq.Circuit(
    cirq.measure(A, key="a"), cirq.X(B).with_classical_controls("a")
)


@pytest.mark.parametrize(
    ("program", "d", "options", "message"),
    [
        ("I 0", 9, {}, "needs 161 qubits .* willow_pink has 105"),
        ("CX 0 1", 7, {}, r"needs 194 qubits \(2 patches of 97\)"),
        ("CX 0 1", 5, {}, "needs 98 qubits .* has 105, but no placement"),
        ("I 0", 7, {"exclude": [(6, 7)]}, "has 104 after excluding 1, but no placement"),
        ("I 0", 3, {"device": "grid:4x50"}, "5 rows and 5 columns"),
        ("I 0", 10**9 + 1, {}, "does not fit"),
        ("S 0", 7, {}, "no route was found for 36 gates"),
        ("I 0", 4, {}, "must be odd"),
        ("I 0", 3, {"device": "willow"}, "did you mean 'willow_pink'"),
        ("I 0", 3, {"device": "grid:0x9"}, "from 1 to"),
        ("I 0", 3, {"exclude": [(0, 0)]}, r"\(0, 0\) cannot be excluded"),
        ("I 0", 3, {"rounds_per_layer": 0}, "at least 1"),
        ("I 0", 3, {"rounds_per_layer": 10**6}, "too long to export"),
        ("I 0", 3, {"rounds_per_layer": 840, "code": "repetition"}, r"1\d,\d+ moments.* 10,000 "),
        ("I 0", 3, {"noise": "si1000"}, "needs a strength"),
        ("I 0", 3, {"p": 0.7}, "outside"),
        ("I 0", 3, {"shots": 0}, "at least 1"),
        ("I 0", 3, {"code": "colour"}, "unknown code"),
        ("I 0", 55, {"code": "repetition"}, "chain of 109 qubits, and willow_pink has 105"),
        ("CX 0 1", 3, {"code": "repetition"}, "has 2 qubits"),
        ("S 0", 3, {"code": "repetition"}, "has S"),
        ("H 0", 3, {"code": "repetition"}, "in the X basis"),
        (FEED_FORWARD_CIRCUIT, 3, {}, "no feed-forward"),
    ],
)
def test_invalid_input_raises_and_writes_nothing(program, d, options, message, tmp_path):
    circuit = parse_circuit(program) if isinstance(program, str) else program
    with pytest.raises(InputError, match=message):
        export_circuit(circuit, d, tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_export_and_decode_round_trip_through_the_virtual_engine(cli, tmp_path):
    cirq.to_json(parse_circuit("X 0"), tmp_path / "x.json")
    options = ["--code", "repetition", "--exclude", "4,7", "--json"]
    summary = json.loads(cli("export", "x.json", "-d", 3, *options, "-o", "out").stdout)
    assert summary["provenance"]["settings"]["exclude"] == [[4, 7]]
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(summary["files"])
    engine = create_noiseless_virtual_engine_from_device("willow_pink", WILLOW)
    processor = engine.get_processor("willow_pink")
    result = processor.get_sampler().run(read_engine_circuit(tmp_path / "out"), repetitions=5)
    assert "EngineResult" in cirq.to_json(result)
    cirq.to_json(result, tmp_path / "result.json")
    decoded = json.loads(cli("decode", "out", "result.json", "--json").stdout)
    assert (decoded["bits"], decoded["counts"]) == (["m"], {"1": 5})
    assert "x.json: expected one cirq.Result" in cli("decode", "out", "x.json", code=2).stderr
