"""An `Estimate` is plain data."""

import dataclasses
import inspect
import json
import pickle

import pytest

import ftqc


@pytest.fixture(scope="module")
def result():
    return ftqc.estimate("example:programs/adder.py", error_model="textbook", frontier=True)


def test_fields_and_constructor_parameters_are_the_json_keys(result):
    keys = list(result.to_json())
    assert [field.name for field in dataclasses.fields(result)] == keys
    assert list(inspect.signature(ftqc.Estimate).parameters) == keys
    assert json.loads(json.dumps(dataclasses.asdict(result))) == result.to_json()


def test_an_unpickled_estimate_is_equal_and_displays(result):
    restored = pickle.loads(pickle.dumps(result))
    assert restored == result
    assert str(restored) == str(result)
    assert "physical qubits" in restored._repr_html_()
