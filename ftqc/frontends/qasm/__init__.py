"""Read OpenQASM 2 and 3 into a Cirq circuit."""

from ftqc.frontends.qasm.reader import parse_qasm

__all__ = ["parse_qasm"]
