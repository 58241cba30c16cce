"""The everyday questions about a test. docs/analysis.md has each one's method."""

from lookup_tables.analysis.findings import Findings, analyze

__all__ = ["Findings", "analyze"]
