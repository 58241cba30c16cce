"""`hil.pytest_plugin`, which is now cellgauge.pytest_plugin and loads by itself."""

from cellgauge import pytest_plugin


def __getattr__(name: str) -> object:
    """Pytest does not see these names, so it does not register the hooks twice."""
    return getattr(pytest_plugin, name)
