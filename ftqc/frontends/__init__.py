"""Read every supported program format into a Cirq circuit or into logical counts."""
