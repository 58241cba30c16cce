"""The wheel, used away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.command import bms
from tests.support.paths import ROOT

PACKAGES = ("cellgauge", "bms_core", "firmware", "lookup_tables", "hil")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    return site


def files_of(root):
    paths = (path for name in PACKAGES for path in (root / name).rglob("*") if path.is_file())
    return {path.relative_to(root) for path in paths if "__pycache__" not in path.parts}


def test_the_wheel_holds_every_file(unpacked):
    assert files_of(unpacked) == files_of(ROOT)


@pytest.mark.slow
def test_the_demo_runs_from_the_wheel(unpacked, tmp_path):
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(unpacked), "CELLGAUGE_DATA": ""},
    }
    where = subprocess.check_output([sys.executable, "-c", "import hil; print(hil)"], **options)
    assert str(unpacked) in where.decode()
    bms("demo", **options)
    assert ">Passed<" in (tmp_path / "bms-demo/report.html").read_text()
