"""Hardware files: the noise and the timings of a machine."""

import math
import os
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ftqc.hardware.distances import DISTANCES
from ftqc.hardware.noise import (
    NOISE_FAMILIES,
    NativeGates,
    NoiseModel,
    NoiseShape,
    build_noise_model,
    compute_noise_shape,
    validate_rates,
)
from ftqc.hardware.units import parse_acceleration, parse_metres, parse_seconds
from ftqc.utils.arrays import FloatArray
from ftqc.utils.documents import Schema, read_document, validate_document
from ftqc.utils.files import StrPath, get_bundled_path
from ftqc.utils.messages import InputError, describe_unknown_name, log_warning

_MAX_STEP_SECONDS = 1e9
"""The upper bounds on times and lengths only prevent a run time from overflowing."""
_MEAN_SEPARATION = 0.52
"""The mean distance between two random points of a unit square."""


type HardwareSpec = StrPath | Mapping[str, Any]
"""The name of a shipped machine, the path of a hardware file, or the contents of one."""
_Seconds = Annotated[float, BeforeValidator(parse_seconds)]
_Metres = Annotated[float, BeforeValidator(parse_metres)]
_Acceleration = Annotated[float, BeforeValidator(parse_acceleration)]
_PLAUSIBLE_RANGES = {
    "round_time": (1e-9, 10, "s"),
    "reaction_time": (0, 100, "s"),
    "moves.site_spacing": (1e-8, 1e-2, "m"),
    "moves.acceleration": (0.1, 1e12, "m/s²"),
}
"""The minimum, maximum and unit of each key. A value out of range probably has the wrong unit."""


class Moves(Schema):
    """The kinematics of a machine that moves qubits to their gates.

    Attributes:
        site_spacing: The distance between neighbouring data qubits, in metres.
        acceleration: The acceleration a, in m/s². A move over a length L takes 2√(L/a).
        travel: How far a CNOT moves a patch, in patch widths. `random` is the mean distance
            between two patches of a square array, which grows with their number. `placed` takes
            each length from the compiler's placement, and means `random` for gate counts alone.
        overlap: The part of a round, in seconds, during which data qubits can already move to
            their next gates, since only the ancillas are being measured.
    """

    site_spacing: _Metres = Field(gt=0, le=1e6)
    acceleration: _Acceleration = Field(ge=1e-9)
    travel: Annotated[float, Field(ge=1, le=1e9)] | Literal["random", "placed"] = 1.0
    overlap: _Seconds = Field(default=0.0, ge=0)

    def compute_seconds_per_width(self) -> FloatArray:
        """Return the duration of a move over one patch width, at each of `DISTANCES`."""
        seconds: FloatArray = 2 * np.sqrt(DISTANCES * self.site_spacing / self.acceleration)
        return seconds

    def estimate_travel_widths(self, patch_count: float) -> float:
        """Return the patch widths that a CNOT moves among `patch_count` unplaced patches."""
        if isinstance(self.travel, str):
            return max(1, _MEAN_SEPARATION * math.sqrt(patch_count))
        return self.travel


class Hardware(Schema):
    """The contents of a hardware file.

    Attributes:
        noise: The name of a noise model, or the rates of `NoiseModel` at error rate `p`.
        native_gates: `cx` for CNOTs and both bases; `cz` for CZ, one-qubit gates and the Z basis.
        physical_ccz: Whether the machine has a CCZ gate, which cultivation must otherwise build
            from two-qubit gates. None if the file does not specify it.
        p: The physical error rate.
        round_time: The duration of one round of syndrome extraction, in seconds.
        reaction_time: The seconds from a measurement to a gate that depends on its decoded value.
        moves: If not None, each layer also moves patches.
        notes: Assumptions that every estimate repeats.
    """

    version: Literal[1] = 1
    noise: str | dict[str, Any] = "uniform"
    native_gates: NativeGates = "cx"
    physical_ccz: bool | None = None
    p: float = Field(ge=0, lt=0.5)
    round_time: _Seconds = Field(ge=1e-15, le=_MAX_STEP_SECONDS)
    reaction_time: _Seconds = Field(ge=0, le=_MAX_STEP_SECONDS)
    moves: Moves | None = None
    notes: tuple[str, ...] = ()

    unsupported_key_advice: ClassVar = {
        **dict.fromkeys(("name", "description"), "a machine is named by its file: use `notes`"),
        **dict.fromkeys(
            ("atoms", "ions", "qubits", "num_qubits"),
            "an estimate finds the number of qubits: limit it with --max-qubits",
        ),
        **dict.fromkeys(
            ("t1", "t2", "coherence_time"),
            "give decoherence as noise.idle, the probability of an error in one time step",
        ),
        **dict.fromkeys(
            ("gate_time", "measure_time", "measurement_time", "cycle_time"),
            "give the time of a whole round of syndrome extraction as `round_time`",
        ),
        **dict.fromkeys(("fidelity", "gate_fidelity"), "give error rates, as `p` or in `noise`"),
    }

    @field_validator("noise", mode="before")
    @classmethod
    def _check_rates(cls, noise: object) -> object:
        if not isinstance(noise, str | dict):
            raise ValueError(f"it must be a model's name or a map of rates, not {noise!r:.60}")
        return noise if isinstance(noise, str) else validate_rates(noise)

    @field_validator("notes", mode="before")
    @classmethod
    def _wrap_single_note(cls, notes: object) -> object:
        return (notes,) if isinstance(notes, str) else notes

    @field_validator("native_gates", mode="before")
    @classmethod
    def _lowercase_gates(cls, gates: object) -> object:
        return gates.lower() if isinstance(gates, str) else gates

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        if isinstance(self.noise, str):
            build_noise_model(self.noise, self.p)
        elif not self.p:
            raise ValueError(f"p must be above 0 when `noise` is a map of rates, got p={self.p:g}")
        self.build_noise_model(self.p)
        return self

    @model_validator(mode="after")
    def _check_overlap(self) -> Self:
        if self.moves and self.moves.overlap > self.round_time:
            raise ValueError(
                f"moves.overlap={self.moves.overlap:g} s is a part of a round, so it cannot "
                f"exceed round_time={self.round_time:g} s"
            )
        return self

    @property
    def noise_name(self) -> str:
        """The label of the noise in statistics files and estimates."""
        if not isinstance(self.noise, str):
            return "custom"
        return self.noise + "-cz" * (self.native_gates == "cz")

    @property
    def noise_shape(self) -> dict[str, Any]:
        """The noise as a `NoiseShape`. A calibration applies only if its shape is equal."""
        rates = (
            NOISE_FAMILIES[self.noise]
            if isinstance(self.noise, str)
            else compute_noise_shape(self.noise, self.p)
        )
        return rates | ({"native_gates": "cz"} if self.native_gates == "cz" else {})

    def build_noise_model(self, p: float) -> NoiseModel:
        """Return the machine's noise model, scaled to error rate `p`."""
        name = self.noise_name
        return build_noise_model(name if name in NOISE_FAMILIES else self.noise_shape, p)

    def iter_unit_warnings(self) -> Iterator[str]:
        """Yield a warning for each value outside `_PLAUSIBLE_RANGES`."""
        for key, (minimum, maximum, unit) in _PLAUSIBLE_RANGES.items():
            if self.moves or not key.startswith("moves"):
                value = attrgetter(key)(self)
                if not minimum <= value <= maximum:
                    yield f"The hardware's {key} is {value:g} {unit}. Is its UNIT right?"

    def get_loss_notes(self) -> tuple[str, ...]:
        """Return the note on atom loss for an estimate, or no note if the noise has no loss."""
        if "loss" not in self.noise_shape:
            return ()
        return (
            "Atom loss is NOT simulated: each lost atom stands in as a Y error. In simulations of "
            "a memory by Ismail et al. (arXiv:2509.18294), that bounds from above the failures of "
            "rounds that detect and replace lost atoms, whose extra gates and time are not counted "
            "here. It does not bound a plain round, in which a lost data atom stays lost.",
        )


def resolve_hardware_path(name: StrPath) -> Path:
    """Return the file of the shipped machine `name`, or else `name` as the path of a file."""
    shipped = {path.stem: path for path in get_bundled_path("data", "hardware").glob("*.yaml")}
    if str(name) not in shipped and not Path(name).is_file():
        raise InputError(
            f"{describe_unknown_name('hardware', str(name), shipped)}, and no such file"
        )
    return shipped.get(str(name), Path(name))


def load_hardware(spec: HardwareSpec) -> Hardware:
    """Return the validated hardware for `spec`: a shipped machine's name, a path or a mapping."""
    if isinstance(spec, Mapping):
        return validate_document(Hardware, dict(spec), "hardware")
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"hardware must be a string, a path or a dict, not {reprlib.repr(spec)}")
    path = resolve_hardware_path(spec)
    return validate_document(Hardware, read_document(path), path)


def resolve_noise(
    hardware: HardwareSpec | None,
    noise: str | NoiseShape | None,
    p: float | None,
    default_p: float | None = None,
) -> tuple[str | NoiseShape, float]:
    """Return the noise and the error rate that a caller's optional arguments select.

    The noise is that of `hardware`, or else `noise`, or else uniform. The error rate is `p`, or
    else that of `hardware`, or else `default_p`.

    >>> resolve_noise(None, None, None, 0.0), resolve_noise("trapped-ion", None, None)[1]
    (('uniform', 0.0), 0.0005)
    """
    if hardware is not None:
        machine = load_hardware(hardware)
        if noise is not None:
            log_warning(f"the noise is that of the hardware, so noise={noise!r} is not used")
        noise, default_p = machine.noise_shape, machine.p
    error_rate = default_p if p is None else p
    if error_rate is None:
        raise InputError("give an error rate with -p, or a machine with --hardware")
    return "uniform" if noise is None else noise, error_rate


def resolve_noise_sweep(
    hardware: HardwareSpec | None,
    noise: str | NoiseShape | None,
    error_rates: Sequence[float] | None,
) -> tuple[str | NoiseShape, Sequence[float]]:
    """Return the noise as `resolve_noise` does, and `error_rates` or else the p of `hardware`."""
    default_p = None if error_rates is None else 0.0
    resolved_noise, hardware_p = resolve_noise(hardware, noise, None, default_p)
    return resolved_noise, [hardware_p] if error_rates is None else error_rates
