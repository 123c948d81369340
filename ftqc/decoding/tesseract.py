"""`tesseract`: an adapter for the optional tesseract-decoder package."""

from dataclasses import dataclass

import sinter
import stim

from ftqc.compiler.assembly.circuit import CompiledProgram
from ftqc.decoding.validation import validate_packed_shots
from ftqc.utils.arrays import PackedBits


@dataclass(frozen=True)
class TesseractDecoder(sinter.Decoder):  # type: ignore[misc]
    """A sinter decoder that runs Tesseract with its short beam."""

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        # Imported only here: some builds crash the interpreter on a processor without AVX-512.
        from tesseract_decoder import make_tesseract_sinter_decoders_dict

        decoder = make_tesseract_sinter_decoders_dict()["tesseract-short-beam"]
        return CompiledTesseractDecoder(decoder.compile_decoder_for_dem(dem=dem), dem.num_detectors)

    def compile_for_program(self, compiled: CompiledProgram) -> sinter.CompiledDecoder:
        """Set up from the error model of the whole circuit."""
        model = compiled.circuit.detector_error_model(approximate_disjoint_errors=True)
        return self.compile_decoder_for_dem(dem=model)


class CompiledTesseractDecoder(sinter.CompiledDecoder):  # type: ignore[misc]
    """Validates each batch of shots, and passes it to Tesseract's compiled decoder."""

    def __init__(self, decoder: sinter.CompiledDecoder, detector_count: int) -> None:
        self._decoder = decoder
        self._detector_count = detector_count

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: PackedBits) -> PackedBits:
        events = validate_packed_shots(bit_packed_detection_event_data, self._detector_count)
        flips: PackedBits = self._decoder.decode_shots_bit_packed(
            bit_packed_detection_event_data=events
        )
        return flips
