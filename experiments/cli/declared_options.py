"""Offers the options of `minimize` on the command line, as they are declared."""

import functools
from typing import Any

import click


class CommandWithOptions(click.Command):
    """A command with the options of `minimize`. They are added on use, since their declarations load NumPy."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        own = super().get_params(ctx)
        place = next(i for i, each in enumerate(own) if each.name == "executor")
        return [*own[:place], *_declared(), *own[place:]]


@functools.cache
def _declared() -> list[click.Option]:
    """The options of `minimize` for click. Each is None unless given: `minimize` has the defaults and the checks."""
    from islands.api.options import MinimizeOptions, options_of

    readers = {"N": _whole_number, "VALUE": _real_number, "SECONDS": _real_number, "NAME=N,...": _amounts}
    return [
        click.Option(
            [f"--{name.replace('_', '-')}"],
            metavar=option.metavar,
            help=option.help.replace("`", "") + _default_note(option.default),
            callback=readers.get(option.metavar),
            type=bool if option.metavar == "yes|no" else str,
        )
        for name, option in options_of(MinimizeOptions).items()
        if option.metavar
    ]


def _default_note(default: Any) -> str:
    if default is None:
        return ""
    if isinstance(default, bool):
        default = "yes" if default else "no"
    return f" [default: {default}]"


def _whole_number(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    return _number(text, is_whole=True)


def _real_number(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    return _number(text, is_whole=False)


def _amounts(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    """Read resources such as `CPU=4,GPU=1`."""
    if text is None:
        return None
    pairs = [item.partition("=") for item in text.split(",")]
    if not all(name.strip() and amount.strip() for name, _, amount in pairs):
        raise click.BadParameter(f"give amounts as in CPU=4,GPU=1, not {text}")
    return {name.strip(): _number(amount, is_whole=False) for name, _, amount in pairs}


def _number(text: str | None, is_whole: bool) -> Any:
    """Read a number as an experiment file would. Other text stays as it is, for the option's own check to refuse."""
    from experiments.spec.scalars import is_number, one_number

    try:
        number = one_number(text, is_whole)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    return number if is_number(number) else text
