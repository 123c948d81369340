"""Merge, group and synthesise the rotations of a program.

`arranging` runs the first steps: `terms` merges rotations, `grouping` finds batches and ladders
among them, `group_patterns` builds those from `adders`, and `rewriting` writes the new routines.
`program_synthesis` then replaces each remaining rotation by a chain of T gates, which `mixing`
selects from `tables`.
"""
