"""Options that several commands take together. `signatures.adapt_signature` expands each group."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ftqc.cli import common
from ftqc.cli.paths import Reads
from ftqc.utils.messages import InputError

if TYPE_CHECKING:
    import cirq

    from ftqc.hardware.noise import NoiseShape


@dataclass(frozen=True)
class ProgramOptions:
    """The program argument, and the options that control how it is loaded."""

    program: common.ProgramArgument
    param: common.Params = None
    optimize: common.Optimize = False

    @contextmanager
    def open_circuit(self) -> Iterator[cirq.AbstractCircuit]:
        """Load the circuit, and prefix its path to any `InputError` raised in the block."""
        from ftqc.frontends.loading import load_circuit, parse_params, prefix_errors_with_path

        with prefix_errors_with_path(self.program):
            yield load_circuit(self.program, parse_params(self.param), optimize=self.optimize)


@dataclass(frozen=True)
class _NoiseSource:
    """The options that select a noise model, by name or from a hardware file."""

    noise: Annotated[str | None, typer.Option(help="uniform (default) or si1000.")] = None
    hardware: Annotated[
        str | None,
        typer.Option(help="A shipped machine or a YAML file, for its noise and p."),
        Reads(),
    ] = None


@dataclass(frozen=True)
class NoiseOptions(_NoiseSource):
    """A noise model at one error rate."""

    p: Annotated[
        float | None, typer.Option("-p", "--error-rate", help="Strength of the noise.")
    ] = None

    def resolve_noise(self, default_p: float | None = None) -> tuple[str | NoiseShape, float]:
        """Return the noise and p. `default_p` applies if neither -p nor --hardware is given."""
        from ftqc.hardware.machines import resolve_noise

        return resolve_noise(self.hardware, self.noise, self.p, default_p)


@dataclass(frozen=True)
class NoiseSweepOptions(_NoiseSource):
    """A noise model at several error rates."""

    error_rates: common.OptionalErrorRates = None

    def resolve_sweep(self) -> tuple[str | NoiseShape, Sequence[float]]:
        """Return the noise and the error rates, which default to the hardware's p."""
        from ftqc.hardware.machines import resolve_noise_sweep

        return resolve_noise_sweep(self.hardware, self.noise, self.error_rates)


@dataclass(frozen=True)
class CompileOptions:
    """How Toffoli gates and rotations are built and scheduled."""

    toffoli: Annotated[
        str, typer.Option(help="Decompose into t states, or use a ccz or auto-ccz state.")
    ] = "t"
    schedule: Annotated[str, typer.Option(help="direct, or bridged with Bell pairs.")] = "direct"
    pace: Annotated[int, typer.Option(help="If bridged: layers from one reaction to the next.")] = 1
    rotations: Annotated[
        str | None, typer.Option(help="single, batched or gradient. Default: each as written.")
    ] = None
    rotation_formula: Annotated[
        str | None,
        typer.Option(help="mixed-fallback (the default with --rotations), mixed, gridsynth."),
    ] = None
    like: Annotated[
        Path | None,
        typer.Option(
            help="An estimate's JSON, whose Toffoli, schedule, pace and rotations to use."
        ),
        Reads(),
    ] = None

    def resolve_arguments(self) -> dict[str, Any]:
        """Return the library's keyword arguments, from the options or from the `like` estimate."""
        from ftqc.compiler.scheduling.options import (
            DEFAULT_SCHEDULE_OPTIONS,
            ScheduleOptions,
            read_schedule_options,
        )
        from ftqc.lowering.rotations.plan import read_rotation_plan, resolve_rotation_plan

        schedule_options = ScheduleOptions(self.toffoli, self.schedule, self.pace)
        rotations = self.rotations
        if self.like and schedule_options != DEFAULT_SCHEDULE_OPTIONS:
            raise InputError("--like cannot be used with --toffoli, --schedule or --pace")
        if self.like and (rotations or self.rotation_formula):
            raise InputError("--like cannot be used with --rotations or --rotation-formula")
        # Validate here, so that an error is not attributed to the program's file.
        resolve_rotation_plan(rotations, self.rotation_formula)
        if self.like:
            schedule_options = read_schedule_options(self.like)
        arguments = vars(schedule_options) | {
            "rotations": read_rotation_plan(self.like) if self.like else rotations,
            "rotation_formula": self.rotation_formula,
        }
        return {name: value for name, value in arguments.items() if value is not None}
