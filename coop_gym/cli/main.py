"""The entry point: gathers the commands, and turns bad input into one message."""

import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Annotated

import typer

from ..errors import InputError
from . import commands
from .encoding import spelling_out


def build_app(only: str | None = None) -> typer.Typer:
    app = typer.Typer(
        help="Cooperative multi-user wireless video: train, solve and compare.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
    )
    for name in [only] if only else [module.name for module in pkgutil.iter_modules(commands.__path__)]:
        app.command(name)(import_module(f"{commands.__name__}.{name}").command)
    if not only:
        app.callback()(_common_flags)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"coop-gym {metadata.version('coop-gym')}")
        raise typer.Exit


def _common_flags(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None, only: str | None = None) -> None:
    """Run the command line, or `only` one command of it."""
    usual, warnings.formatwarning = warnings.formatwarning, lambda message, *_, **__: f"warning: {message}\n"
    try:
        with spelling_out():
            # Calling the app itself would replace sys.excepthook.
            typer.main.get_command(build_app(only))(args=arguments)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
    finally:
        warnings.formatwarning = usual
