"""Ripple-carry adders, whole or in pieces with runways."""

from collections.abc import Iterator

import cirq

from ftqc.algorithms.gates import Register, build_sequential_circuit, compute_and, uncompute_and
from ftqc.algorithms.validation import (
    check_operation_count,
    check_range,
    check_registers,
    label_runways,
)
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.messages import InputError

ADDER_OPERATIONS_PER_BIT = 8


@validate_arguments
def register(name: str, bits: int) -> list[cirq.Qid]:
    """Return the qubits `name0`, `name1` and so on.

    Args:
        name: The prefix of each qubit's name.
        bits: The number of qubits.

    Returns:
        Named qubits, lowest bit first.

    >>> [str(qubit) for qubit in register("a", 2)]
    ['a0', 'a1']
    """
    check_range(0, bits=bits)
    return list(cirq.NamedQubit.range(bits, prefix=name))


@validate_arguments
def adder(addend: Register, target: Register, *, ands: bool = False) -> cirq.FrozenCircuit:
    """Add `addend` into `target`, modulo 2**len(target).

    Args:
        addend: The register to add. It is unchanged, and may be shorter than the target.
        target: The register that receives the sum.
        ands: Keep each carry on a qubit of its own, for one Toffoli a bit (Gidney,
            arXiv:1709.06648). Otherwise carries are stored in the addend, for two (Cuccaro
            et al., arXiv:quant-ph/0410184).

    Returns:
        The circuit.

    >>> import ftqc
    >>> ftqc.estimate(adder(register("a", 8), register("b", 8), ands=True)).logical["toffoli_count"]
    7
    """
    _check_addition(addend, target, [])
    return build_sequential_circuit(iter_addition(addend, target, ands))


@validate_arguments
def piecewise_adder(
    addend: Register, target: Register, runways: list[Register], *, ands: bool = False
) -> cirq.FrozenCircuit:
    """Add in pieces that run side by side (Gidney, arXiv:1905.08488).

    The target is split into one more piece than there are runways, of equal length but for the
    last. A piece's carries accumulate in its runway, in units of the next piece's lowest bit.
    The value is therefore the target plus each runway, as long as no runway overflows.

    Args:
        addend: The register to add. It is unchanged, and may be shorter than the target.
        target: The register that, with `runways`, receives the sum.
        runways: A short register for each piece but the last.
        ands: Which adder to use, as in `adder`.

    Returns:
        The circuit.

    >>> a, b, runway = register("a", 8), register("b", 8), register("r", 2)
    >>> {*a, *b, *runway} < piecewise_adder(a, b, [runway]).all_qubits()  # and work qubits
    True
    """
    _check_addition(addend, target, runways)
    return build_sequential_circuit(
        iter_piecewise_addition(
            addend, target, runways, compute_piece_length(target, runways), ands
        )
    )


def _check_addition(addend: Register, target: Register, runways: list[Register]) -> None:
    check_registers(r"carry\(.*\)", addend=addend, target=target, **label_runways(runways))
    if len(addend) > len(target):
        raise InputError(f"addend has {len(addend)} bits, expected at most target's {len(target)}")
    bit_count = len(target) + sum(map(len, runways))
    check_operation_count(ADDER_OPERATIONS_PER_BIT * bit_count, f"a target of {bit_count:,} bits")


def compute_piece_length(target: Register, runways: list[Register]) -> int:
    """Return the bits in each piece of `target` but the last."""
    length = -(-len(target) // (len(runways) + 1))
    if length * len(runways) >= len(target):
        raise InputError(
            f"a target of {len(target)} bits cannot be split into {len(runways) + 1} equal pieces"
        )
    return length


def iter_piecewise_addition(
    addend: Register, target: Register, runways: list[Register], piece_bits: int, ands: bool
) -> Iterator[cirq.Operation]:
    """Yield the addition of `addend` into pieces of `target`, each extended by its runway."""
    for index, runway in enumerate([*runways, []]):
        piece = slice(index * piece_bits, (index + 1) * piece_bits if runway else None)
        if addend[piece]:
            yield from iter_addition(addend[piece], [*target[piece], *runway], ands)


def iter_addition(
    addend: Register, target: Register, ands: bool, names: Register = ()
) -> Iterator[cirq.Operation]:
    """Yield the addition of `addend` into `target`, with ANDs if `ands` is set.

    Work qubits are named after `names`, or by default after `target`, so that additions into other
    registers share none.
    """
    work_qubits = [cirq.NamedQubit(f"carry({qubit})") for qubit in names or target][: len(target)]
    if len(target) == 1:
        yield cirq.CX(addend[0], target[0])
    elif ands:
        yield from _iter_and_addition(addend, target, work_qubits)
    else:  # zeros stand in for the addend's missing bits
        yield from _iter_toffoli_addition(
            [*addend, *work_qubits[len(addend) :]], target, work_qubits[0]
        )


def _iter_toffoli_addition(a: Register, b: Register, zero: cirq.Qid) -> Iterator[cirq.Operation]:
    """Yield Cuccaro's addition of `a` into `b`, with the work qubit `zero` as the first carry.

    On the way up, each bit of `a` becomes the majority of itself, its bit of `b` and the carry.
    """
    steps = list(zip([zero, *a], a[:-1], b, strict=False))
    for carry, a_bit, b_bit in steps:
        yield from (cirq.CX(a_bit, b_bit), cirq.CX(a_bit, carry), cirq.CCX(carry, b_bit, a_bit))
    yield from (cirq.CX(a[-1], b[-1]), cirq.CX(a[-2], b[-1]))
    for carry, a_bit, b_bit in reversed(steps):
        yield from (cirq.CCX(carry, b_bit, a_bit), cirq.CX(a_bit, carry), cirq.CX(carry, b_bit))


def _iter_and_addition(a: Register, b: Register, carries: Register) -> Iterator[cirq.Operation]:
    """Yield Gidney's addition of `a` into `b`. `carries[k]` is the carry into bit k, for k > 0."""
    top_index = len(b) - 1
    yield compute_and(a[0], b[0], carries[1])
    for k in range(1, top_index):
        if k >= len(a):
            yield compute_and(carries[k], b[k], carries[k + 1])
            continue
        yield from (cirq.CX(carries[k], a[k]), cirq.CX(carries[k], b[k]))
        yield from (compute_and(a[k], b[k], carries[k + 1]), cirq.CX(carries[k], carries[k + 1]))
    yield from (cirq.CX(control, b[top_index]) for control in (carries[top_index], *a[top_index:]))
    for k in range(top_index - 1, 0, -1):
        if k >= len(a):
            yield from (uncompute_and(carries[k], b[k], carries[k + 1]), cirq.CX(carries[k], b[k]))
            continue
        yield from (cirq.CX(carries[k], carries[k + 1]), uncompute_and(a[k], b[k], carries[k + 1]))
        yield from (cirq.CX(carries[k], a[k]), cirq.CX(a[k], b[k]))
    yield from (uncompute_and(a[0], b[0], carries[1]), cirq.CX(a[0], b[0]))
