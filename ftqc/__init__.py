"""Compile, simulate and cost quantum programs on transversal surface-code patches.

The names listed here are the public API. Each is imported on first use, so that commands and
sampling workers start quickly. `ftqc.algorithms` is public too, and the rest is internal.
"""

from importlib import import_module
from typing import Any

_DEFINING_MODULES = {
    "Estimate": "ftqc.estimation.result",
    "InputError": "ftqc.utils.messages",
    "LogicalCounts": "ftqc.programs.counts",
    "Sampler": "ftqc.simulation.cirq_sampler",
    "StabilizerCode": "ftqc.codes.stabilizer",
    "analyse_code": "ftqc.codes.analysis",
    "calibrate": "ftqc.calibration.calibrate",
    "code_circuit": "ftqc.codes.circuits",
    "code_memory": "ftqc.codes.experiments.thresholds",
    "compile_circuit": "ftqc.compiler.compile_circuit",
    "cultivate": "ftqc.magic.cultivation.cultivate",
    "decode_experiment": "ftqc.export.experiments",
    "decode_result": "ftqc.export.results",
    "distill": "ftqc.magic.distill",
    "estimate": "ftqc.estimation.estimator",
    "export_circuit": "ftqc.export.exports",
    "inject": "ftqc.magic.injection",
    "load_program": "ftqc.frontends.loading",
    "rate": "ftqc.simulation.rate",
    "run": "ftqc.simulation.run",
    "simulate": "ftqc.simulation.simulate",
    "snakefile": "ftqc.workflow.launch",
    "sinter_decoders": "ftqc.decoding.registry",
    "sweep": "ftqc.estimation.sweep",
    "textbook_footprint": "ftqc.calibration.textbook",
}

__all__ = sorted(_DEFINING_MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ftqc")
    if name == "algorithms":
        return import_module("ftqc.algorithms")
    if name not in _DEFINING_MODULES:
        raise AttributeError(f"module 'ftqc' has no attribute {name!r}")
    return getattr(import_module(_DEFINING_MODULES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
