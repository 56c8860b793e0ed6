"""The commands, and how their errors become exit statuses."""

import sys

import typer

from meshtune.cli.controller import controller
from meshtune.cli.demo import demo
from meshtune.cli.enrol import enrol
from meshtune.cli.plan import plan
from meshtune.errors import InputError, OperationError
from meshtune_agent.config_file import ConfigError

app = typer.Typer(
    help="Choose and safely apply Wi-Fi backhaul channels for a mesh.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (plan, demo, controller, enrol):
    app.command()(command)


@app.callback()
def _options() -> None:
    pass


def main() -> None:
    try:
        app()
    except (InputError, ConfigError, OperationError) as error:
        print(f"meshtune: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, OperationError) else 2)
