"""The tutorials, followed from their text: each file is saved, and each command is run."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.broker import PASSWORD, USER, Device
from tests.support.paths import ROOT

TUTORIALS = ROOT / "docs/tutorials"
BLOCK = re.compile(
    r"(?:[Ss]ave this as\s+`(?P<file>[^`]+)`.*?)?```(?P<kind>\w+)\n(?P<text>.*?)```", re.S
)
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def follow(page, folder, broker=None):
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
            elif "bms serve" in block["text"]:
                script = block["text"].replace("bms serve", "exec bms serve")
                script = script.replace(
                    "gauge@homeassistant.local", f"{USER}@127.0.0.1:{broker.port}"
                )
                script = script.replace("'your password'", shlex.quote(PASSWORD))
                assert script.count("@") == script.count("@127.0.0.1:") == 1
                service = stack.enter_context(subprocess.Popen(script, **options))
                stack.callback(service.terminate)
                hear_a_live_soc(broker, script)
            elif block["kind"] != "text":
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


def hear_a_live_soc(broker, script):
    topics = dict(re.findall(r"--(current|voltage) (\S+)", script))
    with Device(broker) as device:
        readings = {topics["current"]: "-8.0", topics["voltage"]: "52.4"}
        state = device.until(lambda it: it["soc_pct"] is not None, **readings)
    assert state["current_a"] == 8
    assert 10 < state["soc_pct"] < 95


@pytest.mark.slow
@pytest.mark.parametrize("name", ["e-bike", "cycler", "estimator", "home-battery"])
def test_the_commands_work_and_write_the_pages_that_are_named(name, tmp_path, request):
    page = (TUTORIALS / f"{name}.md").read_text()
    follow(page, tmp_path, request.getfixturevalue("broker") if "bms serve" in page else None)
    pages = re.findall(r"`([\w/-]+\.html)`", page)
    assert pages
    assert [path for path in pages if not (tmp_path / path).exists()] == []
