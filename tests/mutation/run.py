"""Mutate the device code that protects a pack, and fail on any survivor that is not explained.

mutmut skips a function with a decorator, so it works on a copy without the core's `@hot` marks,
which do nothing on CPython.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
COPY = ROOT / "build" / "mutation"
PACKAGES = "bms_core", "firmware"
OTHERS = "lookup_tables", "hil", "cellgauge", "tests", "docs"
SETTINGS = """
[tool.mutmut]
source_paths = {packages}
only_mutate = {files}
also_copy = {others}
pytest_add_cli_args_test_selection = ["-m", "safety", "tests/bms_core", "tests/firmware"]
"""


def make_the_copy():
    project = (ROOT / "pyproject.toml").read_text()
    covered = tomllib.loads(project)["tool"]["coverage"]["run"]["include"]
    files = [path for path in covered if path.startswith(("bms_core", "firmware/standalone"))]
    shutil.rmtree(COPY, ignore_errors=True)
    for folder in (*PACKAGES, *OTHERS):
        shutil.copytree(ROOT / folder, COPY / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for path in files:
        (COPY / path).write_text((ROOT / path).read_text().replace("@hot\n", ""))
    settings = SETTINGS.format(packages=list(PACKAGES), files=files, others=list(OTHERS))
    (COPY / "pyproject.toml").write_text(project + settings)


def mutmut(*words):
    command = [Path(sys.executable).with_name("mutmut"), *words]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def change_of(mutant):
    """Its function and its new line, which outlast a change of mutmut's numbering."""
    from mutmut.mutation.diff_apply import get_diff_for_mutant  # which reads the copy's settings

    lines = get_diff_for_mutant(mutant).splitlines()
    changed = [line[1:].strip() for line in lines if re.match(r"\+[^+]", line)]
    removed = [line[1:].strip() for line in lines if re.match(r"-[^-]", line)]
    function = re.sub(r"__mutmut_\d+$", "", re.split(r"\.x_|ǁ", mutant)[-1])
    change = " ".join(changed) or "without " + " ".join(removed)
    return f"{function}: {change.partition('  #')[0]}"


def main():
    make_the_copy()
    os.chdir(COPY)
    mutmut("run")
    results = re.findall(r"(\S+): (.+)", mutmut("results", "--all", "true"))
    survivors = [change_of(name) for name, fate in results if fate not in ("killed", "timeout")]
    reasons = tomllib.loads(Path(__file__).with_name("survivors.toml").read_text())["survivors"]
    explained = {change for reason in reasons for change in reason["changes"]}
    print(f"{len(results)} mutants, of which {len(survivors)} survive.")
    for words, changes in (
        ("Not explained", set(survivors) - explained),
        ("Explained, but no longer there", explained - set(survivors)),
    ):
        for change in sorted(changes):
            print(f"{words}: {change}")
    return not results or set(survivors) != explained


if __name__ == "__main__":
    sys.exit(main())
