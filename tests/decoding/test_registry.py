import os
import subprocess
import sys

import numpy as np
import pytest
import stim

import ftqc
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import DECODERS, compile_decoder, create_decoder
from tests.helpers import compile_text

OPTIONAL_IMPORT_SCRIPT = """
import pickle
import stim
import ftqc
import ftqc.cli.simulate

decoders = pickle.loads(pickle.dumps(ftqc.sinter_decoders()))
model = stim.DetectorErrorModel("error(0.1) D0 L0")
decoders["matching"].compile_decoder_for_dem(dem=model)
for name in ftqc.__all__:
    getattr(ftqc, name)
ftqc.compile_circuit("example:programs/bell.py", 3, p=1e-3)
print("before tesseract", flush=True)
decoders["tesseract"].compile_decoder_for_dem(dem=model)
"""


def test_optional_packages_are_imported_only_when_used(tmp_path):
    exit_codes = {"tesseract_decoder": 71, "tzap": 72, "qualtran": 73}
    for module, exit_code in exit_codes.items():
        (tmp_path / f"{module}.py").write_text(f"import os\nos._exit({exit_code})\n")
    search_path = os.pathsep.join([str(tmp_path), *sys.path])
    process = subprocess.run(
        [sys.executable, "-c", OPTIONAL_IMPORT_SCRIPT],
        env=os.environ | {"PYTHONPATH": search_path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert process.stdout == "before tesseract\n", (process.returncode, process.stderr)
    assert process.returncode == exit_codes["tesseract_decoder"]


@pytest.mark.parametrize("name", DECODERS)
def test_every_decoder_rejects_shots_that_are_not_bit_packed(name):
    if not DECODERS[name].is_installed:
        pytest.skip(f"{name} is not installed")
    program = compile_text("I 0", 3)
    detector_count = program.circuit.num_detectors
    models = [
        program.circuit.detector_error_model(),
        stim.DetectorErrorModel(f"error(0.1) D{detector_count - 1} L0"),
        stim.DetectorErrorModel(f"error(0.9) D{detector_count - 1} L0"),
    ]
    decoders = [create_decoder(name).compile_decoder_for_dem(dem=model) for model in models]
    decoders.append(compile_decoder(name, program, GraphCache()))
    unpacked = np.zeros((2, detector_count), dtype=np.uint8)
    packed = np.packbits(unpacked, axis=1)
    for decoder in decoders:
        assert len(decoder.decode_shots_bit_packed(bit_packed_detection_event_data=packed)) == 2
        for events in (unpacked, packed.astype(bool), packed[0], packed[:, 1:]):
            with pytest.raises(ftqc.InputError, match="bit-packed shots"):
                decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
