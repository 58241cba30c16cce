"""The releases, from git's history."""

import io
import os
import subprocess
import sys
import tarfile

import pytest

from tests.support.paths import ROOT

RELEASES = ["fbb534f", "1380391"]


def released_bms(commit, tmp_path):
    """A function that runs that release's `bms` in the folder."""
    command = ["git", "archive", commit]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip("this needs the whole git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(tmp_path / "release", filter="data")
    settings = {"PYTHONPATH": str(tmp_path / "release"), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def run(*words, check=True):
        command = [sys.executable, "-m", "hil.cli", *map(str, words)]
        subprocess.run(command, cwd=tmp_path, env=os.environ | settings, check=check)

    return run
