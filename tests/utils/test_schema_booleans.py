"""YAML reads `yes` and `false` as booleans, which no schema may convert to 1 or 0."""

from copy import deepcopy

import pytest

from ftqc import InputError
from ftqc.frontends.counts import read_counts
from ftqc.hardware.machines import load_hardware
from ftqc.utils.documents import Schema, validate_document
from ftqc.workflow.config import Config


class Containers(Schema):
    count: int | None
    rows: list[tuple[int, float]]
    weights: dict[str, list[float]]
    is_enabled: bool


HARDWARE = {
    "version": 1,
    "p": 1e-3,
    "physical_ccz": True,
    "round_time": "1ms",
    "reaction_time": 0,
    "moves": {"site_spacing": 1e-5, "acceleration": 5000, "travel": 2, "overlap": 0},
}
CONFIG = {
    "version": 1,
    "programs": {"a": "a.py"},
    "distances": [3],
    "error_rates": 1e-3,
    "calibration_effort": 1,
    "max_shots": 10,
    "exports": {"e": {"program": "a", "distance": 3, "error_rate": 0, "decouple": True}},
    "code_experiments": {"c": {"codes": "steane", "error_rates": [0.1], "rounds": 2}},
}
CASES = {
    "hardware": (load_hardware, HARDWARE),
    "noise": (load_hardware, HARDWARE | {"noise": {"measure": 1e-3, "idle": {"Z": 1e-3}}}),
    "config": (lambda document: validate_document(Config, document, "config"), CONFIG),
    "counts": (
        lambda document: read_counts(document, "counts"),
        {"version": 1, "qubits": 2, "t_count": 5, "depth": 9, "budget": 0.1},
    ),
    "qdk": (
        lambda document: read_counts(document, "qdk"),
        {"logicalCounts": {"numQubits": 2}, "errorBudget": {"logical": 0.1, "rotations": 0}},
    ),
    "containers": (
        lambda document: validate_document(Containers, document, "containers"),
        {"count": 1, "rows": [[1, 2]], "weights": {"a": [0.5]}, "is_enabled": False},
    ),
}


def find_number_paths(value, path=()):
    if type(value) in (int, float):
        yield path
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from find_number_paths(item, (*path, key))


@pytest.mark.parametrize("boolean", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_a_boolean_is_rejected_for_every_number(name, boolean):
    load, document = CASES[name]
    load(document)
    for path in find_number_paths(document):
        parent = changed = deepcopy(document)
        for key in path[:-1]:
            parent = parent[key]
        parent[path[-1]] = boolean
        with pytest.raises(InputError, match=[key for key in path if isinstance(key, str)][-1]):
            load(changed)
