"""Provenance: the versions, commit, input hash and settings that every result records."""

import hashlib
import json
import subprocess
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGES = ("ftqc", "cirq-core", "numpy", "pymatching", "qiskit", "scipy", "sinter", "stim")


@cache
def _get_version(package: str) -> str:
    from importlib.metadata import version

    return version(package)


def get_package_versions(*extra_packages: str) -> dict[str, str]:
    """Return the installed version of each package in `_PACKAGES` and in `extra_packages`."""
    return {package: _get_version(package) for package in (*_PACKAGES, *extra_packages)}


@cache
def get_commit() -> str | None:
    """Return the commit of a checkout or of a pip install from git, or None, as for a wheel."""
    from importlib.metadata import distribution

    root = Path(__file__).parents[2]
    if (root / ".git").exists() and (root / "Snakefile").exists():
        return get_checkout_commit(root)
    direct_url = json.loads(distribution("ftqc").read_text("direct_url.json") or "{}")
    commit: str | None = direct_url.get("vcs_info", {}).get("commit_id")
    return commit


def get_checkout_commit(root: Path) -> str | None:
    """Return the commit of the checkout at `root`, or None if git fails.

    The commit ends in `-dirty` if tracked files have uncommitted changes.
    """

    def run_git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        changes = run_git("status", "--porcelain", "--untracked-files=no")
        return run_git("rev-parse", "HEAD") + "-dirty" * bool(changes)
    except OSError, subprocess.CalledProcessError:
        return None


def hash_json(content: Any) -> str:
    """Return a short hash of the JSON-serializable `content`, independent of the order of keys.

    >>> hash_json({"a": 1, "b": 2}) == hash_json({"b": 2, "a": 1}) != hash_json({"a": 2, "b": 1})
    True
    """
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def build_provenance(input_hash: str, **settings: Any) -> dict[str, Any]:
    """Return the value of a JSON result's `provenance` key, with `input_hash` and `settings`."""
    provenance = {
        "packages": get_package_versions(),
        "input_hash": input_hash,
        "settings": settings,
    }
    return provenance | {"commit": get_commit()} if get_commit() else provenance
