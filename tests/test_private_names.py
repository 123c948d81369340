"""A library may change its private names in any release, and our use of them fail in silence."""

import ast
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BOUNDED = {"openqasm", "sinter"}
"""Libraries with no public name for what we need. pyproject.toml bounds their versions."""
_DOCUMENTED = {"_asdict", "_field_defaults", "_fields", "_make", "_replace", "_exit"}
"""By Python, for named tuples and `os`."""
_BY_NAME = {"attrgetter", "delattr", "getattr", "hasattr", "methodcaller", "setattr"}


def is_private(name):
    """Python's `__name__` and Cirq's protocols, such as `_unitary_`, are public."""
    return name.startswith("_") and not name.endswith("_")


def get_callee_name(call):
    return getattr(call.func, "attr", None) or getattr(call.func, "id", None)


def find_foreign_private_names(text):
    """The private names that a module uses, though it does not define them."""
    nodes = list(ast.walk(ast.parse(text)))
    defined, used = set(_DOCUMENTED), set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            defined.add(node.target.id)
        elif isinstance(node, ast.Attribute):
            on_self = isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")
            (defined if on_self else used).add(node.attr)
        elif isinstance(node, ast.Call) and get_callee_name(node) in _BY_NAME:
            used.update(str(arg.value) for arg in node.args if isinstance(arg, ast.Constant))
    imported = set()
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                path = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if path[0] not in BOUNDED:
                    imported.update(path)
    return set(filter(is_private, used - defined | imported))


def test_no_private_name_of_another_library():
    paths = [
        path for name in ("ftqc", "benchmarks", "data") for path in ROOT.glob(f"{name}/**/*.py")
    ]
    assert len(paths) > 100
    names_by_path = {
        str(path.relative_to(ROOT)): find_foreign_private_names(path.read_text("utf-8"))
        for path in paths
    }
    assert {path: names for path, names in names_by_path.items() if names} == {}


@pytest.mark.parametrize(
    "text",
    [
        "op._secret = 1",
        "self.gate._secret()",
        "getattr(op, '_secret', False)",
        "operator.methodcaller('_secret')",
        "import library._secret.part",
        "from library._secret import part",
        "from library import _secret as public",
    ],
)
def test_each_way_to_reach_one_is_found(text):
    assert find_foreign_private_names(text) == {"_secret"}


@pytest.mark.parametrize("library", sorted(BOUNDED))
def test_the_exceptions_have_an_upper_bound(library):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert any(re.match(rf"{library}>.*,<", line) for line in project["dependencies"])
