"""`meshtune controller`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from meshtune.daemon.config import ControllerConfig
from meshtune_agent.config_file import read_config
from meshtune_agent.service import run_as_service, start_logging


def controller(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The controller's TOML config.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would change, and send nothing.")
    ] = False,
    check: Annotated[bool, typer.Option("--check", help="Only check the config.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log more.")] = False,
) -> None:
    """Run the controller: measure the mesh, propose plans and roll them out."""
    settings = read_config(ControllerConfig, config)
    if check:
        typer.echo(f"{config} is valid")
        return
    from meshtune.daemon.service import Daemon, open_state  # NumPy and pydantic are slow to load

    start_logging(verbose)
    with open_state(settings, dry_run=dry_run) as database:

        async def run() -> None:
            await Daemon(settings, database, dry_run=dry_run).run()

        asyncio.run(run_as_service(run()))
