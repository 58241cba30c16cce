"""Whether a model fits logs that have no true SOC. See docs/check.md."""

from hil.score.check.verdict import Check, check

__all__ = ["Check", "check"]
