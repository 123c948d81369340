"""A ripple-carry adder. It measures the sum, most significant bit first: 3 + 2 gives 101."""

import cirq


def adder(width, x, y):
    a = cirq.NamedQubit.range(width, prefix="a")
    b = cirq.NamedQubit.range(width, prefix="b")
    carries, overflow = [cirq.NamedQubit("carry"), *a], cirq.NamedQubit("overflow")
    ops = [cirq.X(a[k]) for k in range(width) if x >> k & 1]
    ops += [cirq.X(b[k]) for k in range(width) if y >> k & 1]
    for k in range(width):  # leave each carry on a[k]
        ops += [cirq.CX(a[k], b[k]), cirq.CX(a[k], carries[k]), cirq.CCX(carries[k], b[k], a[k])]
    ops.append(cirq.CX(a[-1], overflow))
    for k in reversed(range(width)):  # restore a[k], and leave the sum on b[k]
        ops += [cirq.CCX(carries[k], b[k], a[k]), cirq.CX(a[k], carries[k])]
        ops.append(cirq.CX(carries[k], b[k]))
    return cirq.Circuit(ops, cirq.measure(overflow, *reversed(b), key="sum"))


circuit = adder(2, 3, 2)
