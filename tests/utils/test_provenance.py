import json
from types import SimpleNamespace

import pytest

from ftqc.utils import provenance
from tests.workflow.support import run_command


def test_a_checkout_reports_its_commit_and_whether_it_is_dirty(tmp_path):
    def run_git(*arguments):
        return run_command(
            "git", "-c", "user.name=a", "-c", "user.email=a@a", *arguments, cwd=tmp_path
        )

    run_git("init")
    assert provenance.get_checkout_commit(tmp_path) is None
    (tmp_path / "a.py").write_text("1")
    run_git("add", "a.py")
    run_git("commit", "-m", "a")
    head = run_git("rev-parse", "HEAD").strip()
    (tmp_path / "results.csv").touch()
    assert provenance.get_checkout_commit(tmp_path) == head
    (tmp_path / "a.py").write_text("22")
    assert provenance.get_checkout_commit(tmp_path) == f"{head}-dirty"


@pytest.mark.parametrize(
    ("origin", "commit"),
    [
        ({"vcs_info": {"vcs": "git", "commit_id": "abc"}}, "abc"),
        ({"archive_info": {}}, None),
        (None, None),
    ],
)
def test_an_installed_copy_reports_the_commit_that_pip_recorded(
    monkeypatch, tmp_path, origin, commit
):
    provenance.get_package_versions()
    distribution = SimpleNamespace(read_text=lambda name: origin and json.dumps(origin))
    monkeypatch.setattr("importlib.metadata.distribution", lambda name: distribution)
    monkeypatch.setattr(provenance, "__file__", str(tmp_path / "ftqc/utils/provenance.py"))
    monkeypatch.setattr(provenance, "get_commit", provenance.get_commit.__wrapped__)
    assert provenance.build_provenance("").get("commit") == commit
