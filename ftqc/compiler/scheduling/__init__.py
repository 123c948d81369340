"""Decompose each operation into gadgets, and assign each gadget its layer and its patches."""
