"""The function behind `ftqc code-circuit`, which builds a code's circuits for Stim or Cirq."""

from typing import TYPE_CHECKING

import stim

from ftqc.codes import networks
from ftqc.codes.distance import compute_distance
from ftqc.codes.encoders import build_projection_encoder, build_unitary_encoder
from ftqc.codes.loading import CodeLike, load_code
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.messages import InputError, describe_unknown_name

if TYPE_CHECKING:
    import cirq

# An alias is evaluated lazily, so a signature can be inspected before Cirq is imported.
type StimOrCirqCircuit = stim.Circuit | cirq.Circuit

CIRCUIT_KINDS = ("encoder", "projection", *networks.EXTRACTION_KINDS)


@validate_arguments
def code_circuit(code: CodeLike, kind: str, *, as_cirq: bool = False) -> StimOrCirqCircuit:
    """Return a noiseless circuit that encodes a state, or measures the code's generators.

    Args:
        code: A `StabilizerCode`, a name such as `steane`, or the path of a code's file.
        kind: A unitary `encoder`; a `projection` onto logical zero; or syndrome extraction with
            one `ancilla` or one `cat` state for each generator.
        as_cirq: Return a Cirq circuit, instead of a Stim one.

    Returns:
        The circuit. Its data are qubits 0 to n−1.

    >>> code_circuit("bit-flip", "ancilla").num_measurements
    2
    """
    if kind not in CIRCUIT_KINDS:
        raise InputError(describe_unknown_name("circuit", kind, CIRCUIT_KINDS))
    code = load_code(code)
    if kind == "cat":
        fault_count = networks.count_tolerated_faults(compute_distance(code).lower)
        network, round_count = networks.build_cat_network(code, fault_count), fault_count + 1
    elif kind == "ancilla":
        network, round_count = networks.build_ancilla_network(code), 1
    if kind in networks.EXTRACTION_KINDS:
        circuit = networks.build_confirmation_rounds(network, round_count)
    else:
        circuit = (
            build_unitary_encoder(code) if kind == "encoder" else build_projection_encoder(code)
        )
    if not as_cirq:
        return circuit
    from ftqc.codes.cirq_circuits import build_confirmation_loop, to_cirq

    return build_confirmation_loop(network, round_count) if kind == "cat" else to_cirq(circuit)
