"""HTML pages, which need no network: how a run went, and what a fit or a test showed."""

from hil.report.page import write_report

__all__ = ["write_report"]
