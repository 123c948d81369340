"""Compare simulated distillation on patches with the factory model.

Usage: factories.py [NOISE,PROTOCOL,D,P,SHOTS ...]
"""

import math
import sys

import numpy as np

import ftqc
from ftqc.calibration.error_model import MODEL_FILE, ErrorModel
from ftqc.estimation.costs import MachineCostModel
from ftqc.estimation.factories import MEASURED_NOISES, UNDETECTED_FRACTIONS, compute_unit_rates
from ftqc.hardware.distances import get_distance_index
from ftqc.utils.documents import read_document
from ftqc.utils.files import get_bundled_path

CASES = [
    *(
        f"{noise},{protocol},3,{p},2500"
        for noise, p in zip(MEASURED_NOISES, (1.2e-3, 7e-4, 6e-4, 1.2e-3), strict=True)
        for protocol in UNDETECTED_FRACTIONS
    ),
    *(f"uniform,{protocol},5,2.5e-3,2500" for protocol in ("15-to-1-wide", "8t-to-ccz-wide")),
]


def main() -> None:
    print("Perfect inputs: output error and rejections, simulated (modelled); undetected fraction")
    for case in sys.argv[1:] or CASES:
        noise, protocol, d, p, shots = case.split(",")
        document = read_document(get_bundled_path("data", "calibrations") / noise / MODEL_FILE)
        model = ErrorModel.model_validate(document)
        result = ftqc.distill(
            protocol, 0, distance=int(d), p=float(p), shots=int(shots), noise=model.noise, seed=1
        )
        costs = MachineCostModel(model.compute_rates(float(p)), model.overlap, 1, 1.0, 0.0, None)
        model_error, model_acceptance = (
            by_distance[get_distance_index(int(d))]
            for by_distance in compute_unit_rates(protocol, np.array(0.0), costs, noise)
        )
        undetected_rate = -math.log1p(-result.output_error)
        detected_rate = -math.log(result.acceptance)
        print(
            f"{case}: {result.output_error:.4f} ± {result.standard_error:.4f} "
            f"({model_error:.4f}), "
            f"{1 - result.acceptance:.4f} ({1 - model_acceptance:.4f}); "
            f"{undetected_rate / (undetected_rate + detected_rate):.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
