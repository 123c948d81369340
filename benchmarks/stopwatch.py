"""Timing and sampling that the benchmarks share."""

import compileall
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import sinter
import stim

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.hardware.noise import build_noise_model

CHECKOUT = Path(__file__).resolve().parents[1]
RELEASE = "75cbc47"


@contextmanager
def extract_release(commit: str = RELEASE) -> Iterator[Path]:
    """Yield a temporary directory with `commit`, for use with `PYTHONPATH` and `python -P`.

    Its bytecode is compiled, so that the first command to run there does not compile it.
    """
    archive = subprocess.check_output(["git", "-C", CHECKOUT, "archive", commit])
    with tempfile.TemporaryDirectory() as directory:
        subprocess.run(["tar", "-xC", directory], input=archive, check=True)
        compileall.compile_dir(Path(directory, "ftqc"), quiet=1)
        yield Path(directory)


def measure_cpu_time[T](function: Callable[..., T], *arguments: object) -> tuple[T, float]:
    """Return the result of `function(*arguments)`, and the CPU seconds that it took."""
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def build_machine(distance: int, p: float = 1e-3) -> Machine:
    return Machine(Patch(distance), build_noise_model("uniform", p))


def count_failed_shots(
    circuit: stim.Circuit, decoder: sinter.CompiledDecoder, shot_count: int
) -> int:
    """Return how many shots `decoder` gets wrong. A fixed seed gives all decoders the same ones."""
    sampler = circuit.compile_detector_sampler(seed=1)
    events, flips = sampler.sample(shot_count, bit_packed=True, separate_observables=True)
    predicted = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    return int(np.any(predicted != flips, axis=1).sum())
