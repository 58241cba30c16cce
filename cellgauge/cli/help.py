"""How `--help` shows each flag's value."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


def _tidied(parameters: list[Any]) -> list[Any]:
    """Typer would show Python's types, such as <bool> for a switch and <list[Path]> for logs."""
    for parameter in parameters:
        if parameter.param_type_name == "argument" or parameter.is_flag:
            parameter.display_type_rich = lambda ctx: None
    return parameters


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:  # noqa: ANN401
        return _tidied(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:  # noqa: ANN401
        return _tidied(super().get_params(ctx))
