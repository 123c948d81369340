"""Windowed modular exponentiation (Gidney and Ekerå, arXiv:1905.09749).

No addition is reduced by the modulus. A register has padding bits instead, and stands for its
value modulo N, so each table entry can be added by a plain adder. Shor's algorithm starts the
padding and the runways in superpositions that make this harmless. Preparing those takes some
dozens of additions, and is not part of these circuits.
"""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import chain

import cirq

from ftqc.algorithms.adders import (
    ADDER_OPERATIONS_PER_BIT,
    compute_piece_length,
    iter_addition,
    iter_piecewise_addition,
    register,
)
from ftqc.algorithms.gates import (
    CircuitOperation,
    Register,
    build_loop,
    build_sequential_circuit,
    invert_operations,
    keep_live,
)
from ftqc.algorithms.lookups import (
    LOOKUP_WORK_NAMES,
    build_named_lookup,
    build_named_unlookup,
    estimate_lookup_operations,
)
from ftqc.algorithms.validation import (
    check_operation_count,
    check_range,
    check_registers,
    label_runways,
)
from ftqc.programs.limits import raise_recursion_limit, validate_qubit_count
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.messages import InputError

_MAX_ADDRESS_BITS = 12
_WORK_NAMES = rf"(twin|carry)\(.*\)|(entry|spill)\d+|{LOOKUP_WORK_NAMES}"


class _Multiplier:
    """The registers and subcircuits of a windowed multiplication.

    Table entries are loaded into an entry register, and added into a twin of `product`.
    """

    def __init__(
        self, product: Register, runways: list[Register], entry_bits: int, ands: bool
    ) -> None:
        self._ands, self._length = ands, compute_piece_length(product, runways)
        self._product, self._runways = product, runways
        self._twin = _create_twin_register(product)
        self._twin_runways = [_create_twin_register(runway) for runway in runways]
        self._entry = register("entry", entry_bits)
        self._spills = register("spill", max(0, len(runways) - 1))
        # Each qubit of the folded product, with the base-2 logarithm of its weight.
        self.digits = [(qubit, index) for index, qubit in enumerate(product)]
        self.digits += [
            (qubit, (index + 2) * self._length) for index, qubit in enumerate(self._spills)
        ]
        self._add = build_sequential_circuit(
            iter_piecewise_addition(self._entry, self._twin, self._twin_runways, self._length, ands)
        )
        self.fold = build_loop(build_sequential_circuit(self._iter_runway_folding()))
        self.unfold = build_loop(
            build_sequential_circuit(invert_operations(self._iter_runway_folding()))
        )

    def _iter_runway_folding(self) -> Iterator[cirq.Operation]:
        """Yield the addition of each runway into the next piece, with its carry in a spill bit."""
        for index, runway in enumerate(self._runways):
            piece = slice((index + 1) * self._length, (index + 2) * self._length)
            target = [*self._product[piece], *self._spills[index : index + 1]]
            names = [*self._twin[piece], *chain(*self._twin_runways[index + 1 : index + 2])]
            yield from iter_addition(runway[: len(target)], target, self._ands, names)

    def build_lookup_addition(self, address: Register, table: Sequence[int]) -> cirq.FrozenCircuit:
        """Return a circuit that adds `table[address]` into the twin register."""
        parts = (
            build_named_lookup(address, self._entry, table),
            self._add,
            build_named_unlookup(address, self._entry, table, "unlookup"),
        )
        return build_sequential_circuit(map(CircuitOperation, parts))

    def iter_register_swap(self) -> Iterator[cirq.Operation]:
        """Return the SWAPs that exchange the product and its runways with their twins."""
        pairs = zip([self._product, *self._runways], [self._twin, *self._twin_runways], strict=True)
        return (
            cirq.SWAP(a, b) for original, twin in pairs for a, b in zip(original, twin, strict=True)
        )


def _create_twin_register(qubits: Register) -> Register:
    return [cirq.NamedQubit(f"twin({qubit})") for qubit in qubits]


def _check_windows(exponent_window: int, window: int) -> None:
    check_range(1, _MAX_ADDRESS_BITS - 1, exponent_window=exponent_window, window=window)
    check_range(2, _MAX_ADDRESS_BITS, **{"exponent_window + window": exponent_window + window})


def _count_additions(product: Register, runways: Sequence[Register], window: int) -> int:
    """Return the lookup-additions in one multiply-add, which reads the product and its spills."""
    return math.ceil((len(product) + max(0, len(runways) - 1)) / window)


def _check_padding(
    modulus: int, product: Register, runways: list[Register], addition_count: int
) -> None:
    """Raise `InputError` if `addition_count` additions can overflow the product or a runway.

    An overflow subtracts a power of two, which changes the residue. Nothing is ever reduced, so a
    register holds the sum of its initial value and its table entries, each below `modulus`.
    """
    term_count = addition_count + 1
    required_bits = (term_count * (modulus - 1)).bit_length()
    if len(product) < required_bits:
        raise InputError(
            f"the product needs padding: {addition_count:,} additions modulo a number of "
            f"{modulus.bit_length():,} bits require len(product) >= {required_bits:,}, "
            f"got {len(product):,}"
        )
    piece_bits = compute_piece_length(product, runways)
    for index, runway in enumerate(runways):
        # A piece and its runway form one register, which sums that piece of every term.
        max_term = min(2**piece_bits - 1, (modulus - 1) >> (index * piece_bits))
        required_bits = (term_count * max_term).bit_length() - piece_bits
        if len(runway) < required_bits:
            raise InputError(
                f"runway {index} needs padding: {addition_count:,} additions require "
                f"{required_bits:,} bits, got {len(runway):,}"
            )
        if len(runway) > piece_bits:
            raise InputError(
                f"runway {index} has {len(runway):,} bits, and must not be longer than a piece, "
                f"{piece_bits:,} bits"
            )


def _check_build_size(
    modulus_bits: int, register_bits: int, address_bits: int, table_count: int
) -> None:
    """Raise `InputError` if a circuit with `table_count` distinct tables is too large to build.

    `register_bits` is the total length of the product and its runways.
    """
    # The addition, the fold and its inverse are built once. Each table has a call of the addition.
    adder_operations = (3 * ADDER_OPERATIONS_PER_BIT + table_count // 8) * register_bits
    check_operation_count(
        adder_operations + table_count * estimate_lookup_operations(2**address_bits, modulus_bits),
        f"a modulus of {modulus_bits:,} bits, a product and runways of {register_bits:,} bits "
        f"and {table_count:,} tables of {2**address_bits:,} entries",
    )


@validate_arguments
def modular_exponentiation(
    base: int,
    modulus: int,
    exponent: Register,
    product: Register,
    runways: Sequence[Register] = (),
    *,
    exponent_window: int = 2,
    window: int = 2,
    ands: bool = False,
) -> cirq.FrozenCircuit:
    """Multiply `product` by `base**exponent`, modulo `modulus`.

    Args:
        base: An integer that is coprime to `modulus`.
        modulus: The N of the arithmetic.
        exponent: The register that holds the exponent, which is unchanged.
        product: The register to multiply, with runways as in `piecewise_adder`. Its bits beyond
            the modulus's are padding. It and each runway must be long enough that no addition
            overflows, from a product below the modulus and runways of 0.
        runways: Empty, for additions in one piece.
        exponent_window: Bits of the exponent that each lookup reads.
        window: Bits of the product that each lookup reads.
        ands: Which adder to use, as in `adder`.

    Returns:
        The circuit. Its work qubits hold a twin of the product, which starts at 0 and ends at a
        multiple of the modulus.

    >>> exponent, product = register("e", 2), register("x", 8)
    >>> {*exponent, *product} < modular_exponentiation(2, 5, exponent, product).all_qubits()
    True
    """
    check_registers(_WORK_NAMES, exponent=exponent, product=product, **label_runways(runways))
    _check_windows(exponent_window, window)
    if modulus < 2 or math.gcd(base, modulus) != 1:
        raise InputError("the modulus must be at least 2, and share no factor with the base")
    # For each window of the exponent, the product and its twin each receive one multiply-add.
    window_count = math.ceil(len(exponent) / exponent_window)
    addition_count = window_count * _count_additions(product, runways, window)
    _check_padding(modulus, product, list(runways), addition_count)
    _check_build_size(
        modulus.bit_length(),
        register_bits=len(product) + sum(map(len, runways)),
        address_bits=min(exponent_window, len(exponent)) + window,
        table_count=2 * addition_count,
    )
    multiplier = _Multiplier(product, list(runways), modulus.bit_length(), ands)

    def iter_multiply_add(exponent_bits: Register, factors: list[int]) -> Iterator[cirq.Operation]:
        yield multiplier.fold
        for start in range(0, len(multiplier.digits), window):
            qubits, shifts = zip(*multiplier.digits[start : start + window], strict=True)
            values = [
                sum(1 << shift for index, shift in enumerate(shifts) if value >> index & 1)
                for value in range(2 ** len(qubits))
            ]
            table = [factor * value % modulus for factor in factors for value in values]
            yield CircuitOperation(
                multiplier.build_lookup_addition([*qubits, *exponent_bits], table)
            )
        yield multiplier.unfold

    ops: list[cirq.Operation] = []
    for start in range(0, len(exponent), exponent_window):
        exponent_bits = exponent[start : start + exponent_window]
        factors = [pow(base, value << start, modulus) for value in range(2 ** len(exponent_bits))]
        ops += [*iter_multiply_add(exponent_bits, factors), *multiplier.iter_register_swap()]
        ops += iter_multiply_add(exponent_bits, [-pow(factor, -1, modulus) for factor in factors])
    return build_sequential_circuit(ops)


@validate_arguments
@raise_recursion_limit()
def stand_in_exponentiation(
    bits: int,
    exponent_bits: int,
    *,
    exponent_window: int,
    window: int,
    pieces: int,
    padding: int,
    ands: bool = False,
    recycle_exponent: bool = False,
) -> cirq.FrozenCircuit:
    """Return a circuit with the cost of `modular_exponentiation`, but no useful result.

    Its lookups all hold one table of random stand-in entries, and read the same qubits, so that
    they are repetitions. It prepares and measures the exponent, and resets all other qubits.

    Args:
        bits: The length of the modulus.
        exponent_bits: The length of the exponent.
        exponent_window: As in `modular_exponentiation`.
        window: As in `modular_exponentiation`.
        pieces: The number of pieces into which each addition is split.
        padding: The bits of the product's padding, and of each runway. It is checked as in
            `modular_exponentiation`, for the largest modulus of this length.
        ands: Which adder to use.
        recycle_exponent: Prepare, use and measure one window of the exponent at a time, on the
            same qubits, as a semiclassical Fourier transform allows. That is the cost of one call
            of `modular_exponentiation` for each window. By default the whole exponent is live.

    Returns:
        The circuit, for `ftqc.estimate`.

    >>> circuit = stand_in_exponentiation(8, 4, exponent_window=2, window=2, pieces=1, padding=4)
    >>> circuit.has_measurements()
    True
    """
    _check_windows(exponent_window, window)
    check_range(2, bits=bits)
    check_range(1, exponent_bits=exponent_bits, pieces=pieces, padding=padding)
    exponent_window = min(exponent_window, exponent_bits)
    exponent_qubit_count = exponent_window if recycle_exponent else exponent_bits
    register_bits = bits + pieces * padding
    _check_build_size(bits, register_bits, exponent_window + window, table_count=1)
    validate_qubit_count(exponent_qubit_count + 3 * register_bits + bits)  # twin, carries and entry
    product = register("product", bits + padding)
    runways: list[Register] = [register(f"runway{index}_", padding) for index in range(pieces - 1)]
    window_count = math.ceil(exponent_bits / exponent_window)
    additions_per_window = _count_additions(product, runways, window)
    _check_padding(2**bits - 1, product, runways, window_count * additions_per_window)

    exponent = register("exponent", exponent_qubit_count)
    multiplier = _Multiplier(product, runways, bits, ands)
    address = [*product[:window], *exponent[:exponent_window]]
    rng = random.Random(0)
    table = [rng.getrandbits(bits) * (index % 2**window > 0) for index in range(2 ** len(address))]
    additions = build_loop(multiplier.build_lookup_addition(address, table), additions_per_window)
    multiply_add = build_loop(
        build_sequential_circuit([multiplier.fold, additions, multiplier.unfold])
    )
    multiplication = [multiply_add, *multiplier.iter_register_swap(), multiply_add]

    hadamards = cirq.H.on_each(exponent)
    readout = [*hadamards, cirq.measure(*exponent, key="exponent")]
    if recycle_exponent:
        step = build_sequential_circuit(
            [*hadamards, *multiplication, *readout, *cirq.reset_each(*exponent)]
        )
        ops = [build_loop(step, window_count)]
    else:
        step = build_sequential_circuit([*multiplication, *keep_live(exponent[exponent_window:])])
        ops = [*hadamards, build_loop(step, window_count), *readout]
    # Period finding uses only the exponent's outcomes, and discards the product.
    discarded = sorted(step.all_qubits().difference(exponent))
    return build_sequential_circuit([cirq.X(product[0]), *ops, *cirq.reset_each(*discarded)])
