"""The decoders by name, with the properties that their callers need.

A decoder's module is imported only when the decoder is created.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

import sinter

from ftqc.utils.messages import InputError, describe_unknown_name, log_warning

if TYPE_CHECKING:
    from ftqc.compiler.assembly.circuit import CompiledProgram
    from ftqc.decoding.graph import GraphCache

DEFAULT_DECODER = "belief"
"""The default of `simulate`, `run`, `Sampler` and `decode`."""
CALIBRATED_DECODER = "correlated"
"""The default of the functions that calibrate or validate an estimate."""


@dataclass(frozen=True)
class OptionalDependency:
    """A package that ftqc installs only with one of its extras."""

    module: str
    distribution: str
    extra: str


@dataclass(frozen=True)
class DecoderSpec:
    """One entry of the registry.

    Attributes:
        create: Returns the sinter decoder, which also has a `compile_for_program` method.
        initial_batch_shots: The size of a sampler's first batch. Slower decoders have smaller ones.
        uses_core: It runs in the compiled core, which holds the hypergraph of a whole branch.
        uses_graph_cache: It builds a matching graph per observable, stored in a `GraphCache`.
        is_causal: It can decode an observable without the detectors of later rounds.
        is_slow: Decoding a few shots takes longer than setting the decoder up.
        dependency: The optional package that it needs, if any.
    """

    create: Callable[[], sinter.Decoder]
    initial_batch_shots: int
    uses_core: bool = False
    uses_graph_cache: bool = False
    is_causal: bool = True
    is_slow: bool = False
    dependency: OptionalDependency | None = None

    @property
    def is_installed(self) -> bool:
        if self.uses_core:
            return _has_core()
        return self.dependency is None or find_spec(self.dependency.module) is not None


def _create_belief(*, thorough: bool) -> sinter.Decoder:
    from ftqc.decoding.belief import BeliefDecoder

    return BeliefDecoder(thorough=thorough)


def _create_matching(*, correlated: bool) -> sinter.Decoder:
    from ftqc.decoding.matching import MatchingDecoder

    return MatchingDecoder(correlated=correlated)


def _create_tesseract() -> sinter.Decoder:
    from ftqc.decoding.tesseract import TesseractDecoder

    return TesseractDecoder()


DECODERS = {
    "belief": DecoderSpec(
        partial(_create_belief, thorough=False), initial_batch_shots=256, uses_core=True
    ),
    "ensemble": DecoderSpec(
        partial(_create_belief, thorough=True), initial_batch_shots=64, uses_core=True
    ),
    "matching": DecoderSpec(
        partial(_create_matching, correlated=False), initial_batch_shots=1024, uses_graph_cache=True
    ),
    "correlated": DecoderSpec(
        partial(_create_matching, correlated=True), initial_batch_shots=1024, uses_graph_cache=True
    ),
    "tesseract": DecoderSpec(
        _create_tesseract,
        initial_batch_shots=16,
        is_causal=False,
        is_slow=True,
        dependency=OptionalDependency("tesseract_decoder", "tesseract-decoder", extra="tesseract"),
    ),
}
HYPERGRAPH_DECODERS = tuple(name for name, spec in DECODERS.items() if spec.uses_core)


def get_decoder_spec(name: str) -> DecoderSpec:
    """Return the registry entry of `name`, whether or not that decoder is installed."""
    if name not in DECODERS:
        raise InputError(describe_unknown_name("decoder", name, list(DECODERS)))
    return DECODERS[name]


def check_decoder(name: str) -> None:
    """Raise `InputError` if `name` is unknown, or if its optional dependency is not installed."""
    spec = get_decoder_spec(name)
    if spec.dependency and not spec.is_installed:
        raise InputError(
            f"the {name} decoder is not installed: install ftqc's `{spec.dependency.extra}` extra"
        )


def resolve_decoder_name(name: str) -> str:
    """Return the name of the decoder that runs when `name` is requested. Results record it."""
    check_decoder(name)
    if not get_decoder_spec(name).is_installed:
        log_warning(
            f"falling back to the `{CALIBRATED_DECODER}` decoder, which fails more often: `{name}` "
            "needs ftqc's compiled core. Install ftqc again where there is a C++20 compiler"
        )
        return CALIBRATED_DECODER
    return name


def list_optional_distributions(names: Iterable[str]) -> list[str]:
    """Return the optional distributions that the decoders in `names` use. Ignore other names."""
    dependencies = (DECODERS[name].dependency for name in sorted(DECODERS.keys() & names))
    return [dependency.distribution for dependency in dependencies if dependency]


def sinter_decoders() -> dict[str, sinter.Decoder]:
    """Return the decoders by name, for `sinter.collect(custom_decoders=...)`.

    Returns:
        `belief` and `ensemble`, which take any error model, unless ftqc was installed without a
        compiler; `matching` and `correlated`; and `tesseract` if its extra is installed.

    >>> isinstance(sinter_decoders()["correlated"], sinter.Decoder)
    True
    """
    return {name: spec.create() for name, spec in DECODERS.items() if spec.is_installed}


def create_decoder(name: str) -> sinter.Decoder:
    """Return the sinter decoder for a `name` that `resolve_decoder_name` returned."""
    check_decoder(name)
    return get_decoder_spec(name).create()


def compile_decoder(
    name: str, compiled: CompiledProgram, cache: GraphCache
) -> sinter.CompiledDecoder:
    """Set the decoder `name` up for one branch. The branches of a program may share `cache`."""
    decoder = create_decoder(name)
    if get_decoder_spec(name).uses_graph_cache:
        return decoder.compile_for_program(compiled, cache)
    return decoder.compile_for_program(compiled)


def _has_core() -> bool:
    return find_spec("ftqc.decoding.core") is not None
