"""Each public name documents its arguments and its result, with an example that pytest runs."""

import doctest
import inspect
import re

import pytest

import ftqc

PUBLIC = {
    name: getattr(module, name) for module in (ftqc, ftqc.algorithms) for name in module.__all__
}
PUBLIC |= {
    f"StabilizerCode.{name}": getattr(ftqc.StabilizerCode, name)
    for name in vars(ftqc.StabilizerCode)
    if name.startswith("from_")
}
TOO_SLOW_TO_RUN = {"calibrate"}


def extract_section(text, heading):
    match = re.search(rf"^{heading}:\n((?:    .*\n)+)", f"{text}\n", re.M)
    return match[1] if match else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    public_object, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    examples = doctest.DocTestParser().get_examples(text)
    assert any(doctest.SKIP not in item.options or name in TOO_SLOW_TO_RUN for item in examples)
    assert inspect.isclass(public_object) or extract_section(text, "Returns")
    if public_object is not ftqc.InputError:
        documented = extract_section(text, "Args") or extract_section(text, "Attributes")
        parameters = {
            item for item in inspect.signature(public_object).parameters if item[0] != "_"
        }
        assert set(re.findall(r"^    (\w+): \S", documented, re.M)) == parameters
