"""The command line. Each module in `commands` is one command, and keeps heavy imports inside it."""

import ast
import atexit
import gc
import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Sequence
from importlib.machinery import SourceFileLoader
from typing import TYPE_CHECKING, Annotated

from hessmpc.cli import commands
from hessmpc.cli.interrupt import ending_on_interrupt
from hessmpc_plant.errors import InputError, PlannerUnavailableError

if TYPE_CHECKING:
    import typer


def build_app(arguments: Sequence[str] | None = None) -> "typer.Typer":
    """Every command. Given the `arguments` to be parsed, only the one they name is imported."""
    import typer  # Here, so that Ctrl-C is already taken care of.

    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    def show_version(asked: bool) -> None:
        if asked:
            from importlib.metadata import version

            print(f"hessmpc {version('hessmpc')}")
            raise typer.Exit

    version_option = typer.Option(
        "--version", help="Show the version and exit.", callback=show_version, is_eager=True
    )

    @app.callback()
    def hessmpc(version: Annotated[bool, version_option] = False) -> None:
        """Predictive control of a solar plant with a battery and a supercapacitor."""

    named = next((word for word in arguments or () if not word.startswith("-")), None)
    for module in pkgutil.iter_modules(commands.__path__):
        name = f"{commands.__name__}.{module.name}"
        if arguments is not None and module.name != named and (text := _unimported_help(name)):
            app.command(module.name, help=text)(lambda: None)
        else:
            app.command(module.name)(importlib.import_module(name).command)
    return app


def _unimported_help(module: str) -> str | None:
    """The docstring of a module's `command`, read from its source, if that is installed."""
    spec = importlib.util.find_spec(module)
    if spec is None or not isinstance(spec.loader, SourceFileLoader):
        return None
    for node in ast.parse(spec.loader.get_source(module) or "").body:
        if isinstance(node, ast.FunctionDef) and node.name == "command":
            return ast.get_docstring(node)
    return None


def main() -> None:
    # The libraries make many objects that live to the end. Searching them for garbage, while they
    # load and again at exit, takes a sixth of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        with ending_on_interrupt():
            build_app(sys.argv[1:])(prog_name="hessmpc")
    except (InputError, PlannerUnavailableError) as error:
        from hessmpc.cli.terminal import printable

        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
