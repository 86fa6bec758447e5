"""The command line. Each module in `commands` is one command, and keeps heavy imports inside it."""

import importlib
import pkgutil
import sys
from typing import TYPE_CHECKING

from hessmpc.cli import commands
from hessmpc.cli.interrupt import ending_on_interrupt
from hessmpc_plant.errors import InputError, PlannerUnavailableError

if TYPE_CHECKING:
    import typer


def build_app() -> "typer.Typer":
    import typer  # Here, so that Ctrl-C is already taken care of.

    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def hessmpc() -> None:
        """Predictive control of a solar plant with a battery and a supercapacitor."""

    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name)(command)
    return app


def main() -> None:
    try:
        with ending_on_interrupt():
            build_app()(prog_name="hessmpc")
    except (InputError, PlannerUnavailableError) as error:
        from hessmpc.cli.terminal import printable

        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
