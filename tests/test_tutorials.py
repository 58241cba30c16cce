"""The tutorials, followed from their text: each file is saved, and each command is run."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

TUTORIALS = Path(__file__).parent.parent / "docs/tutorials"
BLOCK = re.compile(
    r"(?:[Ss]ave this as\s+`(?P<file>[^`]+)`.*?)?```(?P<kind>\w+)\n(?P<text>.*?)```", re.S
)
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def follow(page, folder):
    port, options = None, {"shell": True, "cwd": folder, "env": ENVIRONMENT, "text": True}
    with ExitStack() as stack:
        for block in BLOCK.finditer(page):
            if block["file"]:
                (folder / block["file"]).parent.mkdir(parents=True, exist_ok=True)
                (folder / block["file"]).write_text(block["text"])
            elif block["text"].startswith("bms emulate"):
                board = subprocess.Popen(f"exec {block['text']}", stdout=subprocess.PIPE, **options)
                stack.enter_context(board)
                stack.callback(board.terminate)
                port = board.stdout.readline().strip()
            else:
                # No command may reach a real port of this machine.
                assert port or "/dev/" not in block["text"]
                script = "set -e\n" + block["text"].replace("/dev/ttyACM0", str(port))
                done = subprocess.run(script, capture_output=True, timeout=200, **options)
                fails = "# exits with 1" in script
                assert done.returncode == fails, script + done.stdout + done.stderr
                if fails:
                    command = re.search("To repeat: (.*)", done.stdout)[1]
                    again = subprocess.run(command, capture_output=True, timeout=200, **options)
                    assert again.returncode == 1, command
                    assert again.stdout.splitlines()[0] in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ["e-bike", "cycler", "estimator"])
def test_the_commands_work_and_write_the_pages_that_are_named(name, tmp_path):
    page = (TUTORIALS / f"{name}.md").read_text()
    follow(page, tmp_path)
    pages = re.findall(r"`([\w/-]+\.html)`", page)
    assert pages
    assert [path for path in pages if not (tmp_path / path).exists()] == []
