"""Which gadgets and helper patches of one operation the reliable products cross.

The operation's spelling is a small circuit, so its products are found exactly. Each measurement,
and each exposed basis of a qubit that leaves, may be part of a product. Carried backwards, that
product must commute with every preparation, and may enter only by exposed bases.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import count, cycle
from statistics import fmean
from typing import NamedTuple, cast

from ftqc.compiler.gadgets.circuits import (
    FOLD_GATES,
    PREPARATIONS,
    SOURCE_PORTS,
    GadgetName,
    list_set_bits,
)
from ftqc.compiler.scheduling.decompositions import (
    MEASUREMENT_GATES,
    OperationSignature,
    TimedOp,
    decompose_operation,
    iter_gadgets,
)
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.costing.exposure import X_BASIS, Z_BASIS
from ftqc.programs.program import Condition
from ftqc.utils.gf2_basis import EchelonBasis

_RANDOM_BIT_CODES = (1, 2, 4, 3, 5, 6, 7)
"""In branch b of eight, a coin reads the parity of b & its code. Any two coins are independent."""


class OperationExposure(NamedTuple):
    """The part of an operation whose errors count, as a mean over its branches.

    Attributes:
        patch_layers: Of its helpers and its qubits. Its qubits are taken to be as exposed as they
            enter until layer 0, and as they leave from then on, so only the difference is here.
        waiting: The patches that wait for as long as its late gadgets are put off.
        cnots: Its two-patch gadgets.
        s_gates: Its S gadgets.
        cnots_in_y: Those of its `cnots` with a patch that one product crosses in both bases.
    """

    patch_layers: float
    waiting: float
    cnots: float
    s_gates: float
    cnots_in_y: float


@lru_cache(maxsize=2**14)
def compute_operation_exposure(
    form: OperationSignature,
    style: ScheduleOptions,
    before: tuple[int, ...],
    after: tuple[int, ...],
    meets_y: bool = False,
    measured: bool = True,
) -> OperationExposure:
    """Given the exposed bases of each of its qubits as they enter, and as they leave.

    It `meets_y` if an X and a Z of one qubit, outside it, belong to one product.
    If the program has no `measured` output, every error counts, on the helpers too.

    >>> cnot, bases = OperationSignature("CX", 2), (Z_BASIS, Z_BASIS)
    >>> compute_operation_exposure(cnot, ScheduleOptions(), bases, bases).cnots
    0.5
    """
    gadgets = list(_iter_gadgets(form, style))
    coins = list(dict.fromkeys(each.op.conditions for each in gadgets if each.op.conditions))
    in_branches = []
    for branch in range(2 ** min(len(coins), 3)):
        codes = zip(coins, cycle(_RANDOM_BIT_CODES))
        skipped = {coin for coin, code in codes if (branch & code).bit_count() % 2}
        products = _BranchObservables(gadgets, skipped, before, after)
        share_of = products.compute_exposed_fraction if measured else _compute_full_exposure
        in_branches.append(_compute_branch_exposure(products, share_of, meets_y))
    return OperationExposure(*map(fmean, zip(*in_branches, strict=True)))


def _iter_gadgets(form: OperationSignature, style: ScheduleOptions) -> Iterator[TimedOp]:
    """With one preparation a patch."""
    for step in iter_gadgets(decompose_operation(form, style)):
        if step.op.gate in PREPARATIONS:
            for wire in step.op.qubits:
                yield step._replace(op=step.op._replace(qubits=(wire,)))
        else:
            yield step


class _GadgetCrossing(NamedTuple):
    """A gadget in one branch. Each port has the set of variables whose product has it."""

    name: GadgetName
    timed: TimedOp
    entering: list[int]
    leaving: list[int]


class _BranchObservables:
    """All the reliable products of one branch: a variable for each factor, and their constraints.

    A sum of variables that the constraints force to 0 is a port that no product crosses.
    """

    def __init__(
        self,
        gadgets: Sequence[TimedOp],
        skipped: set[tuple[Condition, ...]],
        before: Sequence[int],
        after: Sequence[int],
    ) -> None:
        self.before = before
        self.after = after
        self._variables = count()
        self._constraints = EchelonBasis()
        self._on_wire = {
            wire: [self._create_variable() if bases & basis else 0 for basis in (X_BASIS, Z_BASIS)]
            for wire, bases in enumerate(after)
        }
        backwards = [
            self._propagate_backwards(each, each.op.conditions in skipped) for each in gadgets[::-1]
        ]
        self.steps = backwards[::-1]
        for wire, bases in enumerate(before):
            for basis, port in zip((X_BASIS, Z_BASIS), self._on_wire[wire], strict=True):
                if not bases & basis:
                    self._constraints.add_vector(port)

    def _create_variable(self) -> int:
        return 1 << next(self._variables)

    def _propagate_backwards(self, timed: TimedOp, is_skipped: bool) -> _GadgetCrossing:
        """Carry the products back through one gadget."""
        op = timed.op
        name = cast(GadgetName, op.gate)
        if op.gate == "MXZ":
            name = "M" if is_skipped else "MX"
        leaving = [port for wire in op.qubits for port in self._on_wire.get(wire, [0, 0])]
        entering = [0] * len(leaving)
        if op.gate in MEASUREMENT_GATES:
            if op.bit is not None:
                entering[name == "M"] = self._create_variable()
        elif name in PREPARATIONS:
            for port, source in zip(leaving, SOURCE_PORTS[name], strict=True):
                if not source:
                    self._constraints.add_vector(port)
        elif is_skipped:
            name = "I"
            entering = leaving
        else:
            for port, sources in zip(leaving, SOURCE_PORTS[name], strict=True):
                for source in list_set_bits(sources):
                    entering[source] ^= port
        for k, wire in enumerate(op.qubits):
            self._on_wire[wire] = entering[2 * k : 2 * k + 2]
        return _GadgetCrossing(name, timed, entering, leaving)

    def compute_exposed_fraction(self, ports: Sequence[int]) -> float:
        """Half a patch for each of these ports that some product crosses."""
        return sum(self._constraints.reduce_vector(port) > 0 for port in ports) / 2

    def has_y(self, patch: Sequence[int]) -> bool:
        """Whether one product crosses both of a patch's ports. Each free variable is a product."""
        x_port, z_port = patch
        reduce_vector = self._constraints.reduce_vector
        return bool(reduce_vector(x_port) & reduce_vector(z_port))


def _compute_full_exposure(ports: Sequence[int]) -> float:
    return len(ports) / 2


def _compute_branch_exposure(
    products: _BranchObservables, share_of: Callable[[Sequence[int]], float], meets_y: bool
) -> OperationExposure:
    patch_layers = waiting = cnots = s_gates = cnots_in_y = 0.0
    # For each wire: the layer after its last gadget, and its exposed share since then.
    waits = {wire: (0, bases.bit_count() / 2) for wire, bases in enumerate(products.before)}
    for name, (op, layer, late), entering, leaving in products.steps:
        for k, wire in enumerate(op.qubits):
            since, share = waits.get(wire, (0, 0.0))
            patch_layers += share * (layer - since)
            waiting += share * late
            waits[wire] = (layer + 1, share_of(leaving[2 * k : 2 * k + 2]))
        if name in PREPARATIONS:
            exposed = share_of(leaving)
        elif name in MEASUREMENT_GATES:
            exposed = share_of(entering)
        else:
            exposed = (share_of(entering) + share_of(leaving)) / 2
        patch_layers += exposed
        if name in ("CX", "CZ"):
            cnots += exposed / 2
            patches = [side[k : k + 2] for side in (entering, leaving) for k in (0, 2)]
            in_both_bases = [patch for patch in patches if share_of(patch) == 1]
            if any(meets_y or products.has_y(patch) for patch in in_both_bases):
                cnots_in_y += exposed / 2
        elif name in FOLD_GATES and share_of(entering[:1]):
            s_gates += exposed  # only with an X part: a Z passes as it does an idle round
    for wire, bases in enumerate(products.after):
        leaves_at, _ = waits[wire]
        patch_layers -= bases.bit_count() / 2 * leaves_at
    return OperationExposure(patch_layers, waiting, cnots, s_gates, cnots_in_y)
