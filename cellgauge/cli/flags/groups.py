"""How a command takes a whole group of flags as one argument."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from typer import Option

Builder = TypeVar("Builder", bound=Callable[..., object])
_BUILDERS: dict[object, Callable[..., object]] = {}  # by the type that each returns


def flag_group(build: Builder) -> Builder:
    """Mark a class or a function whose arguments are flags, or are other groups.

    A command's argument of that class, or of the function's return type, then stands for them.
    """
    _BUILDERS[build if inspect.isclass(build) else inspect.signature(build).return_annotation] = (
        build
    )
    return build


def in_box(title: str) -> Callable[..., Any]:
    """Gives a function that declares a flag, to be shown under this title."""

    def flag(names: str, metavar: str | None, text: str, **more: Any) -> Any:  # noqa: ANN401
        return Option(*names.split(), metavar=metavar, help=text, rich_help_panel=title, **more)

    return flag


def with_groups_expanded(command: Callable[..., object]) -> Callable[..., object]:
    """The command as Typer must see it, with the flags of each group in that group's place."""
    own = inspect.signature(command).parameters.values()
    groups = {
        parameter.name: with_groups_expanded(_BUILDERS[parameter.annotation])
        for parameter in own
        if inspect.isclass(parameter.annotation) and parameter.annotation in _BUILDERS
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flags = [
        flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in own
        for flag in members.get(parameter.name, {"": parameter}).values()
    ]

    @functools.wraps(command, updated=())
    def expanded(**given: object) -> object:
        built = {
            name: group(**{flag: given.pop(flag) for flag in members[name]})
            for name, group in groups.items()
        }
        return command(**given, **built)

    expanded.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    expanded.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return expanded
