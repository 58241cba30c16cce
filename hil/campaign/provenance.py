"""What a campaign ran, as hashes, and the command that runs it again."""

import hashlib
import os
import pickle
import re
import shlex
from contextlib import suppress
from pathlib import Path

import bms_core
from hil.campaign.file import Campaign
from hil.campaign.host import HOST
from hil.campaign.judge import Setup
from hil.estimator import Estimator, EstimatorError
from hil.estimator.c_build import program_of
from hil.link import DEFAULT_TIMEOUT_S
from hil.targets import Target
from lookup_tables.tables import make_image

_PACKAGES = ("bms_core", "firmware", "lookup_tables", "hil")
_BUILD_VARIABLES = ("CC", "CXX", "CPPFLAGS", "CFLAGS", "CXXFLAGS", "LDFLAGS")
_DIGITS = 16


def digest_of(*things: object) -> str:
    return hashlib.sha256(pickle.dumps(things)).hexdigest()


def hashes_of(campaign: Campaign, setup: Setup) -> dict[str, str]:
    root = Path(bms_core.__file__).parent.parent
    paths = [
        path
        for name in _PACKAGES
        for path in sorted((root / name).rglob("*"))
        if path.suffix in (".py", ".c", ".h")
    ]
    hashes = {"cellgauge": _hash_of(*map(Path.read_bytes, paths)), "campaign": campaign.file_hash}
    if setup.estimator:
        hashes["estimator"] = _hash_of(*_parts_of(setup.estimator, campaign, setup))
    return hashes


def _parts_of(estimator: Estimator, campaign: Campaign, setup: Setup) -> list[bytes]:
    """A program's name stands for all that it was built from, its headers included."""
    parts = [estimator.source.encode(errors="replace")]
    if estimator.is_c and isinstance(setup.where, Target):
        image = make_image(campaign.cases[0].cell, campaign.cases[0].pack)
        with suppress(EstimatorError):  # each case then says so
            parts.append(program_of(estimator, setup.where, image).name.encode())
    elif estimator.is_adapter:  # with each file that it names, such as its program
        for text in sorted(set(re.findall(r"""["']([^"'\n]+)["']""", estimator.source))):
            with suppress(OSError, ValueError):
                path = estimator.path.parent / text
                parts += [path.read_bytes()] if path.is_file() else []
    return parts


def _hash_of(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:_DIGITS]


def command_of(campaign: Campaign, setup: Setup) -> str:
    is_target = setup.where == HOST or isinstance(setup.where, Target)
    words = ["--target" if is_target else "--port", str(setup.where)]
    words += ["--engine", str(setup.engine)] if setup.engine else []
    words += ["--timeout", f"{setup.timeout_s:g}"] if setup.timeout_s != DEFAULT_TIMEOUT_S else []
    variables = ""
    if estimator := setup.estimator:
        words += ["--estimator", estimator.given or str(estimator.path)]
        for name in filter(os.environ.get, _BUILD_VARIABLES if estimator.is_c else ()):
            variables += f"{name}={shlex.quote(os.environ[name])} "
    return f"{variables}{campaign.command or 'bms campaign ' + campaign.name} {shlex.join(words)}"
