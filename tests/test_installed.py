"""ftqc as its users have it: in a new environment, far from any checkout.

The environment borrows its dependencies from this one, unless FTQC_TEST_FRESH is set.
"""

import ast
import json
import os
import re
import shutil
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from tests.workflow.support import read_estimates, read_shots_by_distance, run_command

ROOT = Path(__file__).parents[1]
FETCH_DEPENDENCIES = bool(os.environ.get("FTQC_TEST_FRESH"))
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = [] if FETCH_DEPENDENCIES else ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a git repository of one commit."""
    directory = tmp_path_factory.mktemp("repository")
    for name in ("ftqc", "data", "workflows"):
        shutil.copytree(ROOT / name, directory / name)
    for name in (".gitignore", "README.md", "Snakefile", "hatch_build.py", "pyproject.toml"):
        shutil.copy(ROOT / name, directory)
    git = ["git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run_command(*git, *arguments, cwd=directory)
    return directory


def install_in_new_environment(requirement, directory):
    """Install `requirement` in a new environment. Return its `bin` and package directories."""
    venv.create(directory, symlinks=True)
    (site,) = directory.glob("lib/python*/site-packages")
    if not FETCH_DEPENDENCIES:
        (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = ["--python", directory / "bin" / "python"]
    run_command(
        *PIP, *python, "install", "--ignore-installed", *OFFLINE, requirement, cwd=directory
    )
    return directory / "bin", site


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_the_workflow_in_an_empty_directory(
    repository, tmp_path, origin, monkeypatch
):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    requirement = f"git+{repository.as_uri()}"
    if origin == "wheel":
        run_command(*PIP, "wheel", "--no-deps", *OFFLINE, repository, cwd=tmp_path)
        (requirement,) = tmp_path.glob("ftqc-*.whl")
    bin_directory, site = install_in_new_environment(requirement, tmp_path / "environment")
    for name in run_command(
        "git", "ls-files", "ftqc", "data", "workflows", cwd=repository
    ).splitlines():
        assert (site / ("" if name.startswith("ftqc/") else "ftqc/_bundled") / name).is_file()
    assert len(list(site.glob("ftqc/decoding/core.*.so"))) == 1

    (project := tmp_path / "my project").mkdir()
    run_command(bin_directory / "ftqc", "init", cwd=project)
    output = run_command(bin_directory / "ftqc", "workflow", "-p", cwd=project)
    assert str(site / "ftqc/_bundled/Snakefile") in output
    estimate = json.loads((project / "results/estimates/mine/neutral-atom/p0.001.json").read_text())
    head = run_command("git", "rev-parse", "HEAD", cwd=repository).strip()
    assert estimate["provenance"].get("commit") == (head if origin == "git" else None)
    assert int(read_estimates(project / "results")["mine"]["factory_qubits"]) > 0
    assert read_shots_by_distance(project / "results/stats") == [(3, 5000), (5, 5000)]
    assert "<title>Resource estimates</title>" in (project / "results/report.html").read_text()


def test_without_a_compiler_it_installs_and_falls_back(repository, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("FTQC_STRICT_BUILD", raising=False)
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("CXX", "no-such-compiler")
    bin_directory, _ = install_in_new_environment(repository, tmp_path / "environment")
    options = ["-d", "3", "-p", "1e-3", "--shots", "10", "--decoder", "belief"]
    output = run_command(
        bin_directory / "ftqc", "run", "example:programs/bell.py", *options, cwd=tmp_path
    )
    assert "falling back to the `correlated` decoder" in output


def create_fake_python(path, version):
    """Write an executable that reports `version`, and records the virtual environment it makes."""
    path.write_text(
        "#!/bin/sh\n"
        f'if [ "$1" = --version ]; then echo "Python {version}"; exit; fi\n'
        f"mkdir -p .venv && echo {version} > .venv/version\n"
    )
    path.chmod(0o755)


@pytest.mark.parametrize(
    "name", ["python3.14", "python", ".pyenv/versions/3.14.2/bin/python", None]
)
def test_make_finds_python_3_14_or_says_how_to_get_it(tmp_path, name):
    for file_name in ("Makefile", ".python-version"):
        shutil.copy(ROOT / file_name, tmp_path)
    for tool in ("cat", "make", "mkdir", "touch"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    create_fake_python(tmp_path / "python3", "3.15.1")
    if name:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        create_fake_python(tmp_path / name, "3.14.2")
    environment = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
    output = run_command(
        "make", ".venv/.python-3.14", cwd=tmp_path, env=environment, code=0 if name else 2
    )
    if name:
        assert (tmp_path / ".venv/version").read_text() == "3.14.2\n"
    else:
        assert "uv python install 3.14" in output.splitlines()[0]
        assert not (tmp_path / ".venv").exists()


def test_help_imports_no_heavy_library(tmp_path):
    output = run_command(sys.executable, "-X", "importtime", "-m", "ftqc", "--help", cwd=tmp_path)
    imported = set(re.findall(r"^import time:.*\| +(\w+)", output, re.MULTILINE))
    assert "typer" in imported
    assert not imported & {"cirq", "numpy", "pydantic", "snakemake", "stim"}


def test_each_lower_bound_is_the_version_that_is_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for requirement in project["dependencies"]:
        name, bound = re.match(r"([\w-]+)>=([\w.]+)", requirement).groups()
        assert pins[name] == bound


def test_every_import_is_a_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    optional = [*extras["optimize"], *extras["qualtran"], *extras["tesseract"]]
    requirements = project["dependencies"] + optional
    declared = {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}
    imported = set()
    for file in (ROOT / "ftqc").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if hasattr(node, "module") else [a.name for a in node.names]
                imported.update(name.partition(".")[0] for name in names)
    distributions = packages_distributions()
    for module in imported - sys.stdlib_module_names - {"ftqc"}:
        names = distributions.get(module, [module])
        assert declared & {name.lower().replace("_", "-") for name in names}, module
