"""The rules of the layout and of style that `make lint` cannot see."""

import ast
import re
from graphlib import TopologicalSorter

import grimp
import pytest

from tests.support.paths import ROOT

PACKAGES = ("bms_core", "firmware", "lookup_tables", "hil", "cellgauge")
SOURCES = [path for package in PACKAGES for path in sorted((ROOT / package).rglob("*.py"))]


def test_no_module_imports_the_package_that_imports_it():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 300


def test_no_import_of_the_front_door_hides_in_a_string():
    hidden = re.compile(r"""(__import__|import_module)\(\s*f?["']cellgauge""")
    assert [path for path in SOURCES if hidden.search(path.read_text("utf-8"))] == []


@pytest.mark.parametrize("package", ["bms_core", "lookup_tables", "hil"])
def test_a_package_has_few_loose_modules_and_its_tests_mirror_it(package):
    assert len(list((ROOT / package).glob("[!_]*.py"))) <= 6
    tests = ROOT / "tests" / package
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert len(folders) > 3
    assert [folder for folder in folders if not (ROOT / package / folder).is_dir()] == []


def shifts_without_brackets(source):
    def is_shift(node):
        return isinstance(getattr(node, "op", None), ast.LShift | ast.RShift)

    lines = source.encode().splitlines()
    for node in ast.walk(ast.parse(source)):
        for inner in (
            ast.iter_child_nodes(node) if isinstance(node, ast.BinOp | ast.Compare) else ()
        ):
            if isinstance(inner, ast.BinOp) and (is_shift(node) or is_shift(inner)):
                before = b"".join(
                    [*lines[: inner.lineno - 1], lines[inner.lineno - 1][: inner.col_offset]]
                )
                after = b"".join(
                    [
                        lines[inner.end_lineno - 1][inner.end_col_offset :],
                        *lines[inner.end_lineno :],
                    ]
                )
                if (before.rstrip()[-1:], after.lstrip()[:1]) != (b"(", b")"):
                    yield ast.unparse(node)


def test_no_expression_leans_on_the_precedence_of_a_shift():
    assert list(shifts_without_brackets("f(a + b >> 1, (a + b) >> 1)")) == ["a + b >> 1"]
    assert [it for path in SOURCES for it in shifts_without_brackets(path.read_text("utf-8"))] == []
