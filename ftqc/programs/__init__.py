"""The internal representation of a program in Clifford, T and CCZ gates; its counts and depths."""
