import re

import pytest
import typer
from typer.testing import CliRunner

from cellgauge.cli.app import app

COMMANDS = [
    [name, *inner]
    for name, command in typer.main.get_command(app).commands.items()
    for inner in [[], *([each] for each in getattr(command, "commands", ()))]
]


def help_of(words):
    return CliRunner().invoke(app, [*words, "--help"], env={"COLUMNS": "100"}).output


@pytest.mark.parametrize("words", [[], *COMMANDS], ids=" ".join)
def test_help_shows_no_python_type(words):
    text = help_of(words)
    assert "--help" in text
    assert re.findall(r"<(?:bool|float|int|str|list|path).*?>", text, re.I) == []


@pytest.mark.parametrize("name", ["flash", "run", "replay", "check", "score", "serve", "export"])
def test_each_command_that_makes_tables_shows_the_same_groups(name):
    boxes = r"Your battery.*--project.*sensors and load.*--on-dip.*limits and charger.*--full-a"
    assert re.search(boxes, help_of([name]), re.S)
