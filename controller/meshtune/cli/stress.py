"""`meshtune stress`: channel changes under faults, in virtual time."""

from collections import Counter
from typing import Annotated

import typer

from meshtune.cli import options
from meshtune.cli.display import plain_table, print_json, stderr, stdout
from meshtune.errors import OperationError

_SEEDS_NAMED = 10


def stress(
    runs: Annotated[int, typer.Option(metavar="N", min=1, max=10**7, help="How many random meshes.")] = 100,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, max=2**32, help="The first run's seed; the others follow on.")
    ] = 0,
    faults: Annotated[bool, typer.Option(help="Inject faults.")] = True,
    as_json: options.Json = False,
) -> None:
    """Change channels on random meshes under faults, and count the stranded. One run shows its history."""
    from rich.progress import track

    from meshtune.simulation.stress import RECOVERY_S, stress_runs

    confirmed, stranded, fired = 0, [], Counter[str]()
    outcomes = stress_runs(range(seed, seed + runs), faults=faults)
    for outcome in track(
        outcomes, "Runs", runs, console=stderr, transient=True, disable=not stderr.is_terminal
    ):
        confirmed += outcome.confirmed
        fired.update(outcome.faults)
        if outcome.stranded:
            stranded.append(outcome.seed)
        if runs == 1:
            stderr.print(
                "\n".join([*outcome.history, *(f"stranded: {each}" for each in outcome.stranded)]),
                soft_wrap=True,
            )
    counts = {"runs": runs, "confirmed": confirmed, "reverted": runs - confirmed, "stranded": len(stranded)}
    if as_json:
        print_json(counts | {"faults": dict(sorted(fired.items()))})
    else:
        if fired:
            stdout.print(
                plain_table("Fault", "Times", rows=[(kind, f"{n:,}") for kind, n in sorted(fired.items())])
            )
        stdout.print(
            f"\nOf {runs:,} runs, {confirmed:,} confirmed their change and {runs - confirmed:,} went back. "
            f"{len(stranded):,} were stranded {RECOVERY_S / 60:.0f} minutes after the faults ended."
        )
    if stranded:
        seeds = ", ".join(map(str, stranded[:_SEEDS_NAMED]))
        raise OperationError(f"stranded with seeds {seeds}; replay one with --runs 1 --seed {stranded[0]}")
