"""Code shared by the OpenQASM and Qiskit readers: gates, classical bits, loops and Cirq output."""
