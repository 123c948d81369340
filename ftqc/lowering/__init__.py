"""Rewrite Cirq circuits, and the Qualtran bloqs in them, in the logical gates of a program."""
