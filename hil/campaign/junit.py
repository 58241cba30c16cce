"""Results as JUnit XML, which CI servers show."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hil.campaign.case import Result
from lookup_tables.files import StrPath, write_atomically

_TAGS = {"failed": "failure", "error": "error", "skipped": "skipped", "expected": "skipped"}
_COUNTS = {"failures": "failure", "errors": "error", "skipped": "skipped"}


def write_junit(path: StrPath, name: str, results: list[Result]) -> None:
    """A skipped check is a test case of its own, so that CI does not count it as passed."""
    results = results + [
        Result(
            f"{result.name} ({reason.split()[0]})",
            "skipped",
            [reason],
            requirement=result.requirement,
        )
        for result in results
        for reason in result.skipped_checks
    ]
    counts = {
        key: str(sum(_TAGS.get(result.status) == tag for result in results))
        for key, tag in _COUNTS.items()
    }
    totals = counts | {
        "tests": str(len(results)),
        "time": f"{sum(result.seconds for result in results):.2f}",
    }
    root = Element("testsuites")
    suite = SubElement(root, "testsuite", totals, name=_legal(name))
    for result in results:
        names = {"classname": _legal(name), "name": _legal(result.name)}
        case = SubElement(suite, "testcase", names, time=f"{result.seconds:.2f}")
        if result.requirement:
            requirement = {"name": "requirement", "value": _legal(result.requirement)}
            SubElement(SubElement(case, "properties"), "property", requirement)
        if result.status in _TAGS:
            why = SubElement(case, _TAGS[result.status], message=_legal(" ".join(result.reasons)))
            why.text = _legal(result.shrunk or result.command) if result.is_bad else None
        SubElement(case, "system-out").text = ", ".join(
            f"{key} {figure:g}" for key, figure in result.figures.items()
        )
        if result.printed:
            SubElement(case, "system-err").text = "\n".join(
                map(_legal, result.printed.splitlines())
            )
    indent(root)
    write_atomically(path, tostring(root, "utf-8", xml_declaration=True))


def _legal(text: str) -> str:
    """XML has no way to hold most control characters."""
    return "".join(it if it.isprintable() else ascii(it)[1:-1] for it in text)
