"""One HTML page, which needs no network, that says how a run went."""

from hil.report.page import write_report

__all__ = ["write_report"]
