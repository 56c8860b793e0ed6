"""`meshtune controller`."""

import asyncio
import contextlib
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meshtune.daemon.config import ControllerConfig
from meshtune.daemon.memory import tune_memory
from meshtune.daemon.notifications import Notifier, read_receivers
from meshtune.errors import InputError
from meshtune.web.address import Address, parse_address, read_token
from meshtune_agent.common.config_file import read_config
from meshtune_agent.common.service import run_as_service, run_together, start_logging

if TYPE_CHECKING:
    from meshtune.web.server import Listener

log = logging.getLogger(__name__)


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
    address = parse_address(settings.http.listen, f"{config}: http.listen")
    if not address.ip.is_loopback and not settings.http.token_file:
        raise InputError(
            f"{config}: http.listen: others can reach {address}, so http.token_file must name a token"
        )
    token = read_token(settings.http.token_file) if settings.http.token_file else None
    reading = read_token(settings.http.read_token_file) if settings.http.read_token_file else None
    if reading and reading == token:
        raise InputError(f"{config}: http.read_token_file holds the token that may act; make another")
    receivers = read_receivers(settings.notify.urls_file) if settings.notify.urls_file else []
    if check:
        if (settings.planning.solver, settings.planning.objective) == ("exact", "capacity"):
            raise InputError(f"{config}: planning: the exact solver cannot plan for capacity; use auto")
        settings.broker.read_password()
        settings.broker.tls_context()
        _require_state_dir(Path(settings.state_dir), config)
        typer.echo(f"{config} is valid")
        return
    from meshtune.daemon.service import Daemon, open_state  # NumPy and pydantic are slow to load
    from meshtune.web.app import create_app

    start_logging(verbose)
    tune_memory()
    with (
        open_state(settings, dry_run=dry_run) as database,
        contextlib.closing(_listen(address, f"http.listen in {config}", dry_run)) as listener,
    ):

        async def run() -> None:
            daemon = Daemon(settings, database, dry_run=dry_run)
            app = create_app(daemon.controller, daemon.intake, token, read_token=reading)
            if not dry_run:
                daemon.controller.notify = Notifier(settings.mesh, receivers).send
            log.info("the console is at %s/", listener.url)
            await run_together(daemon.run(), listener.serve(app))

        asyncio.run(run_as_service(run()))


def _require_state_dir(state_dir: Path, config: Path) -> None:
    """Nothing is created. The default directory is made by systemd, with rights that we may lack."""
    nearest = next(each for each in (state_dir, *state_dir.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir():
        raise InputError(f"{config}: state_dir: {nearest} is not a directory")
    is_made_for_us = nearest != state_dir and str(state_dir) == ControllerConfig.state_dir
    if not is_made_for_us and not (os.access(nearest, os.W_OK | os.X_OK) and os.statvfs(nearest).f_bavail):
        raise InputError(f"{config}: state_dir: this user cannot write in {nearest}")


def _listen(address: Address, setting: str, dry_run: bool) -> "Listener":
    """Bind the HTTP address. A dry run takes a free port if the live controller holds the configured one."""
    from meshtune.web.server import AddressInUseError, Listener

    try:
        return Listener(address, setting)
    except AddressInUseError:
        if not dry_run:
            raise
        log.warning("%s is taken, so this dry run uses another port: give commands its --url", address)
        return Listener(replace(address, port=0), setting)
