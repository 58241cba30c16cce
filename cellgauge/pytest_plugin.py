"""Fixtures that put a board, real or emulated, in users' own tests. See docs/testing.md."""

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

import cellgauge
from cellgauge.own import import_ours

# Every pytest run in the environment loads this file, so it loads no more of ours until asked.
if TYPE_CHECKING:
    from hil.bench import Bench
    from hil.link import Link


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("cellgauge")
    group.addoption("--bms-port", help="The serial port of a board that is already flashed.")
    targets = "micropython", "cpython", "cortex-m", "cortex-m4", "riscv", "xtensa"
    group.addoption("--bms-target", choices=targets, help="Default: micropython.")
    group.addoption("--bms-cell", help="A shipped cell, or a file. Default: panasonic-18650pf.")
    group.addoption("--bms-pack", help="The pack's layout, like 13s4p.")
    group.addoption("--bms-project", help="Default: any cellgauge.toml in this folder. Or none.")
    group.addoption("--bms-estimator", help="Your own code or adapter, in place of our gauge.")
    group.addoption("--bms-timeout", type=float, default=10.0, help="In seconds.")


def pytest_configure(config: pytest.Config) -> None:
    if config.getoption("bms_port") and config.getoption("bms_target"):
        raise pytest.UsageError("Give --bms-port or --bms-target, not both.")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call() -> Generator[None, Any, None]:
    """A test of a figure or an output that the estimator lacks is skipped."""
    outcome = yield
    error = outcome.excinfo and outcome.excinfo[1]
    if type(error).__name__ == "NotGivenError":  # by name, so as to import nothing
        outcome.force_exception(pytest.skip.Exception(error.args[0], _use_item_location=True))


@pytest.fixture(scope="session")
def bms_bench(pytestconfig: pytest.Config) -> "Iterator[Bench]":
    """The board. Each `play(log)` starts its gauge afresh."""
    given = pytestconfig.getoption
    where = given("bms_port") or given("bms_target") or "micropython"
    try:
        projects = import_ours("lookup_tables.tables.project")
        stored = projects.find_project(given("bms_project"), pytestconfig.invocation_params.dir)[1]
        project = projects.Project(given("bms_cell"), given("bms_pack")).over(stored)
        project = project.over(projects.Project("panasonic-18650pf"))
        cell, pack = project.make_cell(), project.make_pack()
        estimator = cellgauge.load_estimator(name) if (name := given("bms_estimator")) else None
        with cellgauge.open_bench(
            where, cell, pack, timeout_s=given("bms_timeout"), estimator=estimator
        ) as bench:
            yield bench
    except cellgauge.InputError as error:
        problem = str(error)
    else:
        return
    pytest.fail(problem, pytrace=False)


@pytest.fixture
def bms_link(bms_bench: "Bench") -> "Link":
    """The same board's link, for requests of your own."""
    return bms_bench.link
