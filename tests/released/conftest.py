import shutil

import pytest

from tests.released.interface import RELEASES_DIRECTORY


@pytest.fixture(autouse=True)
def _copy_release_files(release, tmp_path, monkeypatch):
    """Run each test in a copy of the files of `release`, a commit."""
    shutil.copytree(RELEASES_DIRECTORY / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
