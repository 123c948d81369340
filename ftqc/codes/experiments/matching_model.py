"""Build the detector error model for matching a code's memory over space and time."""

import stim

from ftqc.utils.messages import InputError


def build_matching_model(circuit: stim.Circuit, code_name: str) -> stim.DetectorErrorModel:
    """Return the detector error model of `circuit`, decomposed into edges.

    Raise an `InputError` that names `code_name` if PyMatching would drop an error, or would merge
    parallel edges that flip different observables.
    """
    advice = "Use another decoder, or cat-state extraction"
    try:
        model = circuit.detector_error_model(decompose_errors=True, flatten_loops=True)
    except ValueError:
        raise InputError(
            f"{code_name}: matching requires faults that decompose into pairs of detection "
            f"events. {advice}"
        ) from None
    edge_observables: dict[frozenset[str], set[str]] = {}
    for line in str(model).split("\n"):
        if line.startswith("error"):
            for edge in map(str.split, line.partition(" ")[2].split("^")):
                detectors = frozenset(target for target in edge if target.startswith("D"))
                observables = set(edge) - detectors
                if detectors and edge_observables.setdefault(detectors, observables) != observables:
                    raise InputError(
                        f"{code_name}: two single faults flip the same detectors and differ by a "
                        f"logical error, so matching cannot distinguish them. {advice}"
                    )
    return model
