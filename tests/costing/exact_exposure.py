"""A small program's exposed gadgets, found by following every product of its compiled circuit."""

from collections import Counter, defaultdict
from functools import reduce
from operator import or_

import numpy as np

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.circuits import FOLD_GATES, MEASUREMENTS, PREPARATIONS, get_source_ports
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS
from ftqc.compiler.scheduling.schedule import Branch, schedule_program


def compute_exact_exposure(program, options=DEFAULT_SCHEDULE_OPTIONS, overlap=1.0, branches=8):
    """Return the idle, CNOT and S gadgets, averaged over branches with uniformly random bits."""
    schedule, rng, totals = schedule_program(program, options), np.random.default_rng(0), Counter()
    branches = branches if schedule.has_branches else 1
    for _ in range(branches):
        bits = rng.integers(2, size=len(schedule.program.bits)).tolist()
        decisions = tuple(
            all(term.is_satisfied(bits) for term in terms) for terms in schedule.decisions
        )
        branch = Branch(tuple(rng.integers(2, size=schedule.teleport_count).tolist()), decisions)
        crossing = defaultdict(list)
        for observable in compile_program(schedule, Machine(Patch(3)), branch).observables:
            for tile, ports in observable.path:
                if tile.is_noisy:
                    crossing[tile].append(ports)
        for tile, leaving in crossing.items():
            name, width = tile.gadget.name, tile.gadget.patch_count
            sides = [leaving]
            if name not in (*PREPARATIONS, *MEASUREMENTS):
                sides.append([get_source_ports(name, ports) for ports in leaving])
            fraction = np.mean([reduce(or_, side).bit_count() for side in sides]) / (2 * width)
            weight = len(leaving) / (1 + overlap * (len(leaving) - 1))
            if width == 2:
                totals["cnot"] += fraction * weight
            elif name in FOLD_GATES and reduce(or_, leaving) & 1:
                totals["s"] += fraction * weight
            else:
                totals["idle"] += fraction
    return np.array([totals[kind] for kind in ("idle", "cnot", "s")]) / branches
