"""Test random classical expressions, on known bits and on the same bits measured.

Each expression is sampled with its value for every content of a four-bit register, computed with
Python's integers. The known and the measured evaluation must both give that value.
"""

import operator
from typing import Any, NamedTuple

import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3
from qiskit.circuit.classical import expr, types

import ftqc
from ftqc.frontends.qiskit import from_qiskit
from tests.frontends.support import QASM3_HEADER, get_final_values, read_qasm, simulate_registers

REGISTER_VALUES = range(16)
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
SHIFTS = {"<<": operator.lshift, ">>": operator.rshift}
COMPARISONS = {
    "==": operator.eq, "!=": operator.ne,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip


class TabulatedExpression(NamedTuple):
    """An expression, and its value for each of `REGISTER_VALUES`."""

    source: Any
    values: list[int]


def combine_operands(source, function, *operands):
    """Return the expression `source`, whose values are `function` of the values of `operands`."""
    return TabulatedExpression(
        source,
        [
            int(function(*row))
            for row in zip(*(operand.values for operand in operands), strict=True)
        ],
    )


def choose_from(draw, options):
    return draw(st.sampled_from(list(options)))


def to_signed(number, width):
    return (number + 2 ** (width - 1)) % 2**width - 2 ** (width - 1)


def sample_qasm_bits(draw, depth, width):
    """Sample an expression of type `bit[width]` or `uint[width]`."""
    modulus = 2**width
    form = (
        choose_from(draw, ["cast", "not", "bitwise", "shift", "rotate", "angle"])
        if depth
        else "slice"
    )
    if form == "slice":
        low = draw(st.integers(0, 4 - width))
        return TabulatedExpression(
            f"c[{low}:{low + width - 1}]", [(c >> low) % modulus for c in REGISTER_VALUES]
        )
    if form == "cast":
        a = sample_qasm_integer(draw, depth - 1)
        return combine_operands(f"uint[{width}]({a.source})", lambda x: x % modulus, a)
    if form == "angle":
        a = sample_qasm_angle(draw, depth - 1, width)
        return TabulatedExpression(f"bit[{width}]({a.source})", a.values)
    a = sample_qasm_bits(draw, depth - 1, width)
    amount = draw(st.integers(0, width))
    if form == "not":
        return combine_operands(f"(~{a.source})", lambda x: modulus - 1 - x, a)
    if form == "rotate":
        return combine_operands(
            f"rotr({a.source}, {amount})", lambda x: ((x * modulus + x) >> amount) % modulus, a
        )
    if form == "shift":
        op = choose_from(draw, SHIFTS)
        return combine_operands(
            f"({a.source} {op} {amount})", lambda x: SHIFTS[op](x, amount) % modulus, a
        )
    op = choose_from(draw, BITWISE)
    b = sample_qasm_bits(draw, depth - 1, draw(st.integers(1, width)))
    return combine_operands(f"({a.source} {op} {b.source})", BITWISE[op], a, b)


def sample_qasm_angle(draw, depth, width):
    """Sample an expression of type `angle[width]`, with values in units of its lowest bit."""
    modulus = 2**width
    form = choose_from(draw, ["bits", "sum", "times", "minus", "resize"]) if depth else "bits"
    if form == "bits":
        a = sample_qasm_bits(draw, max(0, depth - 1), width)
        return TabulatedExpression(f"angle[{width}](bit[{width}]({a.source}))", a.values)
    other_width = draw(st.integers(1, 4 if form == "resize" else width))
    b = sample_qasm_angle(draw, depth - 1, other_width)
    scale = modulus / 2**other_width
    if form == "resize":  # Python rounds ties to even too
        return combine_operands(
            f"angle[{width}]({b.source})", lambda y: round(y * scale) % modulus, b
        )
    a = sample_qasm_angle(draw, depth - 1, width)
    if form == "minus":
        return combine_operands(f"(-{a.source})", lambda x: -x % modulus, a)
    if form == "times":
        n = sample_qasm_bits(draw, 0, other_width)
        return combine_operands(
            f"(uint({n.source}) * {a.source})", lambda x, y: x * y % modulus, a, n
        )
    op = choose_from(draw, "+-")
    return combine_operands(
        f"({a.source} {op} {b.source})", lambda x, y: ARITHMETIC[op](x, y * scale) % modulus, a, b
    )


def sample_qasm_integer(draw, depth):
    """Sample an expression of a signed integer type, sized or unsized."""
    width = draw(st.integers(1, 4))
    forms = ["bits", "signed", "literal"]
    forms += ["binary", "binary", "binary", "unary", "shift", "ones", "bool", "choice"] * bool(
        depth
    )
    form = choose_from(draw, forms[::-1])
    if form == "literal":
        number = draw(st.integers(-9, 9))
        return TabulatedExpression(f"int({number})", [number] * 16)
    if form in ("bits", "signed", "ones"):
        a = sample_qasm_bits(draw, max(0, depth - 1), width)
        if form == "signed":
            return combine_operands(f"int[{width}]({a.source})", lambda x: to_signed(x, width), a)
        if form == "ones":
            return combine_operands(f"popcount({a.source})", int.bit_count, a)
        return TabulatedExpression(f"int({a.source})", a.values)
    if form == "bool":
        a = sample_qasm_bool(draw, depth - 1)
        return combine_operands(f"({a.source} << {width})", lambda x: x << width, a)
    a = sample_qasm_integer(draw, depth - 1)
    if form == "unary":
        op = choose_from(draw, "-~")
        return combine_operands(
            f"({op}{a.source})", operator.neg if op == "-" else operator.invert, a
        )
    if form == "shift":
        op = choose_from(draw, SHIFTS)
        return combine_operands(f"({a.source} {op} {width})", lambda x: SHIFTS[op](x, width), a)
    b = sample_qasm_number(draw, depth - 1)
    if form == "choice":
        condition = sample_qasm_bool(draw, 0)
        source = f"either({condition.source}, {a.source}, {b.source})"
        return combine_operands(source, lambda t, x, y: x if t else y, condition, a, b)
    op = choose_from(draw, ARITHMETIC | BITWISE)
    return combine_operands(f"({a.source} {op} {b.source})", (ARITHMETIC | BITWISE)[op], a, b)


def sample_qasm_number(draw, depth):
    if draw(st.booleans()):
        return sample_qasm_bits(draw, depth, draw(st.integers(1, 4)))
    return sample_qasm_integer(draw, depth)


def sample_qasm_bool(draw, depth):
    form = choose_from(draw, ["numbers", "angles", "logic"]) if depth else "numbers"
    if form == "logic":
        a = sample_qasm_bool(draw, depth - 1)
        b = sample_qasm_number(draw, depth - 1)
        if draw(st.booleans()):
            return combine_operands(f"({a.source} && !{b.source})", lambda x, y: x and not y, a, b)
        return combine_operands(
            f"({a.source} || bool({b.source}))", lambda x, y: bool(x or y), a, b
        )
    width = draw(st.integers(1, 4))
    a, b = (
        sample_qasm_angle(draw, depth - 1, width)
        if form == "angles"
        else sample_qasm_number(draw, depth)
        for _ in range(2)
    )
    op = choose_from(draw, COMPARISONS)
    return combine_operands(f"({a.source} {op} {b.source})", COMPARISONS[op], a, b)


def build_or_reject(build):
    """Return `build()`, or reject the Hypothesis example if its formula exceeds the size limit."""
    try:
        return build()
    except ftqc.InputError as error:
        if "a formula of measured bits has more than" not in str(error):
            raise
        reject()


def list_outcomes(circuit):
    """Return the result for each input. Register `out` has the result above the four input bits."""
    outputs = sorted(simulate_registers(circuit)["out"], key=lambda bits: bits[-4:])
    return [int(bits[:-4], 2) for bits in outputs]


PREAMBLE = QASM3_HEADER + (
    "qubit[4] q; qubit r; bit[4] c;"
    "def either(bool test, int a, int b) -> int { int k = b; if (test) k = a; return k; }"
)


@settings(max_examples=100)
@given(st.data())
def test_qasm_expression_matches_python(data):
    expression = sample_qasm_number(data.draw, 3)
    expected = [value % 2**24 for value in expression.values]
    text = f"{PREAMBLE} bit[28] out; h q; c = measure q; out[0:3] = c;"
    text += f" out[4:] = int({expression.source});"
    assert list_outcomes(build_or_reject(lambda: read_qasm(text))) == expected
    assignment = f"out[24 * k:24 * k + 23] = int({expression.source});"
    loop = f"for int k in [0:15] {{ c = k; {assignment} }}"
    known_bits = get_final_values(read_qasm(f"{PREAMBLE} bit[384] out; {loop}"))["out"]
    assert known_bits == "".join(f"{value:024b}" for value in reversed(expected))


@settings(max_examples=30)
@given(st.data())
def test_qasm_condition_controls_gate(data):
    expression = sample_qasm_bool(data.draw, 1)
    text = f"{PREAMBLE} bit[5] out; h q; c = measure q; if ({expression.source}) x r;"
    circuit = build_or_reject(lambda: read_qasm(text + "out[0:3] = c; out[4] = measure r;"))
    assert list_outcomes(circuit) == expression.values


REGISTER = ClassicalRegister(4, "c")
QISKIT_ARITHMETIC = {expr.add: operator.add, expr.sub: operator.sub, expr.mul: operator.mul}
QISKIT_BITWISE = {
    expr.bit_and: operator.and_,
    expr.bit_or: operator.or_,
    expr.bit_xor: operator.xor,
}
QISKIT_SHIFTS = {expr.shift_left: operator.lshift, expr.shift_right: operator.rshift}
QISKIT_COMPARISONS = {
    expr.equal: operator.eq, expr.not_equal: operator.ne, expr.less: operator.lt,
    expr.less_equal: operator.le, expr.greater: operator.gt, expr.greater_equal: operator.ge,
}  # fmt: skip


def sample_qiskit_uint(draw, depth, width, binary_operators):
    modulus = 2**width
    kind = types.Uint(width)
    form = (
        choose_from(draw, ["binary", "literal", "shift", "not", "cast", "bool"]) if depth else "c"
    )
    if form == "c":
        return TabulatedExpression(
            expr.cast(REGISTER, kind), [c % modulus for c in REGISTER_VALUES]
        )
    if form in ("cast", "bool"):
        other_width = draw(st.integers(1, 5))
        inner = (
            sample_qiskit_bool(draw, depth - 1, binary_operators)
            if form == "bool"
            else sample_qiskit_uint(draw, depth - 1, other_width, binary_operators)
        )
        return combine_operands(expr.cast(inner.source, kind), lambda x: x % modulus, inner)
    a = sample_qiskit_uint(draw, depth - 1, width, binary_operators)
    if form == "not":
        return combine_operands(expr.bit_not(a.source), lambda x: modulus - 1 - x, a)
    if form == "shift":
        op = choose_from(draw, QISKIT_SHIFTS)
        amount = draw(st.integers(0, width + 1))
        return combine_operands(
            op(a.source, amount), lambda x: QISKIT_SHIFTS[op](x, amount) % modulus, a
        )
    if form == "literal":
        number = draw(st.integers(0, modulus - 1))
        b = TabulatedExpression(expr.lift(number, kind), [number] * 16)
    else:
        b = sample_qiskit_uint(draw, depth - 1, width, binary_operators)
    op = choose_from(draw, binary_operators)
    return combine_operands(
        op(a.source, b.source), lambda x, y: binary_operators[op](x, y) % modulus, a, b
    )


def sample_qiskit_bool(draw, depth, binary_operators):
    form = choose_from(draw, ["test", "index", "not", "logic"][: 4 if depth else 2])
    width = draw(st.integers(1, 5))
    a = sample_qiskit_uint(draw, depth, width, binary_operators)
    if form == "index":
        index = draw(st.integers(0, width - 1))
        return combine_operands(expr.index(a.source, index), lambda x: x >> index & 1, a)
    if form == "not":
        return combine_operands(expr.logic_not(a.source), operator.not_, a)
    if form == "logic":
        b = sample_qiskit_bool(draw, depth - 1, binary_operators)
        if draw(st.booleans()):
            return combine_operands(expr.logic_and(a.source, b.source), lambda x, y: x and y, a, b)
        return combine_operands(expr.logic_or(a.source, b.source), lambda x, y: bool(x or y), a, b)
    b = sample_qiskit_uint(draw, depth, draw(st.integers(1, 5)), binary_operators)
    op = choose_from(draw, QISKIT_COMPARISONS)
    return combine_operands(op(a.source, b.source), QISKIT_COMPARISONS[op], a, b)


def build_store_circuit(expression, content=None):
    """Return a circuit that stores `expression` in `out`, with `c` set to `content` or measured."""
    width = expression.source.type.width
    out = ClassicalRegister(4 + width, "out")
    circuit = QuantumCircuit(QuantumRegister(4), REGISTER, out)
    if content is None:
        circuit.h(range(4))
        circuit.measure(range(4), REGISTER)
    else:
        circuit.store(REGISTER, content)
    result = circuit.add_var("result", expression.source)
    for index, bit in enumerate(
        [*REGISTER, *(expr.index(result, bit_index) for bit_index in range(width))]
    ):
        circuit.store(out[index], bit)
    return circuit


@settings(max_examples=60)
@given(st.data(), st.integers(1, 5), st.sampled_from(REGISTER_VALUES))
def test_qiskit_expression_matches_python(data, width, content):
    expression = sample_qiskit_uint(data.draw, 3, width, QISKIT_ARITHMETIC | QISKIT_BITWISE)
    assert (
        list_outcomes(build_or_reject(lambda: from_qiskit(build_store_circuit(expression), {})))
        == expression.values
    )
    assert list_outcomes(from_qiskit(build_store_circuit(expression, content), {})) == [
        expression.values[content]
    ]


@settings(max_examples=40)
@given(st.data(), st.integers(1, 5))
def test_qiskit_export_preserves_non_arithmetic_expression(data, width):
    expression = sample_qiskit_uint(data.draw, 3, width, QISKIT_BITWISE)
    assert (
        list_outcomes(read_qasm(qasm3.dumps(build_store_circuit(expression)))) == expression.values
    )


def test_qiskit_divides_constants_and_rejects_unsupported_expressions():
    assert list_outcomes(
        from_qiskit(build_store_circuit(TabulatedExpression(expr.div(REGISTER, 3), []), 14), {})
    ) == [4]
    for source, pattern in [
        (expr.div(REGISTER, 3), "operator / is not supported on values that are measured"),
        (expr.div(REGISTER, 0), "division by zero"),
        (expr.shift_left(REGISTER, REGISTER), "shift by a number that is measured"),
        (expr.cast(expr.lift(1.5), types.Uint(4)), "type Float"),
    ]:
        with pytest.raises(ftqc.InputError, match=pattern):
            from_qiskit(build_store_circuit(TabulatedExpression(source, [])), {})
    circuit = QuantumCircuit(1, inputs=[expr.Var.new("n", types.Uint(4))])
    for number in (16, -1, 0.5):
        with pytest.raises(ftqc.InputError, match="'n' must be an integer that fits"):
            from_qiskit(circuit, {"n": number})
