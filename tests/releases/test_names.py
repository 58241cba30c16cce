"""Every name, argument and flag of the releases, as listed in fixtures/*/names.txt.

A line is `module:`, `module:name`, `module:Class.member`, a call's arguments after one of those,
`bms command: flags`, or `outputs: names`. `x=` has a default, and `*x` is given only by name.
"""

import importlib
import inspect
import re
import subprocess
import sys

import pytest
import typer

import bms_core
from cellgauge.cli.app import app
from firmware.version import VERSION
from hil.c_library import library_files
from lookup_tables.tables import make_image
from tests.support.paths import FIXTURES

FILES = sorted(FIXTURES.glob("*/names.txt"))
LINES = [line for file in FILES for line in file.read_text().splitlines()]
COMMANDS = [line for line in LINES if line.startswith("bms ") or line.startswith("bms:")]
OUTPUTS = next(line for line in LINES if line.startswith("outputs:"))
NAMES = [line for line in LINES if line not in (*COMMANDS, OUTPUTS)]


def member_of(owner, name):
    fields = getattr(owner, "__dataclass_fields__", {})
    return fields[name] if name in fields else getattr(owner, name)


def check_arguments(function, released):
    signature = inspect.signature(function)
    names = [argument.strip("*=") for argument in released]
    positional = [argument.rstrip("=") for argument in released if argument[0] != "*"]
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(**dict.fromkeys(names))
    signature.bind(**{argument.strip("*"): None for argument in released if argument[-1] != "="})


def test_every_name_takes_its_arguments():
    broken = []
    for line in NAMES:
        module, _, rest = line.partition(":")
        path, is_called, arguments = rest.partition("(")
        try:
            found = importlib.import_module(module)
            for name in filter(None, path.split(".")):
                found = member_of(found, name)
            if is_called:
                check_arguments(found, arguments.rstrip(")").replace(",", " ").split())
        except (ImportError, AttributeError, AssertionError, TypeError) as error:
            broken.append(f"{line}: {error}")
    assert len(NAMES) > 300
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.partition(":")[0])
def test_every_command_takes_its_flags(line):
    words, _, flags = line.partition(":")
    command = typer.main.get_command(app)
    for word in words.split()[1:]:
        command = command.commands[word]
    assert set(flags.split()) <= {
        flag for option in command.params for flag in (*option.opts, *option.secondary_opts)
    }


def test_the_outputs_keep_their_order():
    released = tuple(OUTPUTS.split()[1:])
    assert bms_core.OUTPUTS[: len(released)] == released


def declared_in(header):
    """A C header's public names, its functions, and the fields of each struct in their order."""
    code = " ".join(re.sub(r"//.*|\[.*?\]", "", header).split())
    structs = re.findall(r"typedef struct {([^{]*?)} (\w+);", code)
    return (
        set(re.findall(r"(?i)\bcellgauge\w*", code)),
        set(re.findall(r"\w+ \*?cellgauge_\w+\(.*?\)", code)),
        {name: re.findall(r"(\w+)[,;]", fields) for fields, name in structs},
    )


def test_the_c_header_keeps_its_names_and_the_order_of_its_fields(panasonic):
    names, functions, structs = declared_in(library_files(make_image(panasonic))["cellgauge.h"])
    released = declared_in((FIXTURES / "v2/cellgauge.h").read_text())
    assert [len(each) for each in released] == [27, 7, 4]
    assert released[0] <= names
    assert released[1] <= functions
    for name, fields in released[2].items():
        assert structs[name][: len(fields)] == fields


def test_the_command_line_and_the_plugin_answer_to_their_former_names(tmp_path):
    version = subprocess.check_output([sys.executable, "-m", "hil.cli", "--version"], text=True)
    assert version == f"cellgauge {VERSION}\n"
    (tmp_path / "test_mine.py").write_text("def test_it(bms_link): assert bms_link.port")
    command = [sys.executable, "-m", "pytest", "-p", "hil.pytest_plugin", "--bms-target", "cpython"]
    subprocess.run(command, cwd=tmp_path, check=True)
