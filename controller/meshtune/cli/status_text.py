"""The API's documents, for a terminal."""

import math
from datetime import datetime
from typing import Any

from meshtune.cli.display import plain_table, stdout
from meshtune.text import counted, listed, printable

_MOST_STEPS = 20
_MOST_WARNINGS = 5
# Each measure's field, its name, and the objectives under which it is shown.
_MEASURES = (
    ("operative", "Operative links", ("operative",)),
    ("mean_capacity_mbps", "Mean link capacity", ("operative", "capacity")),
    ("p10_capacity_mbps", "Weakest tenth of links", ("operative", "capacity")),
    ("router_mbps", "Every router at once", ("operative", "capacity", "throughput")),
    ("typical_router_mbps", "Typical router", ("throughput",)),
)

_FIGURES = (
    ("router_mbps", "Every router at once, estimated", "{:.1f} Mbit/s"),
    ("bit_rate_mbps", "Median link's bit rate", "{:.0f} Mbit/s"),
    ("retry_share", "Retries", "{:.0%}"),
    ("loss_share", "Loss", "{:.0%}"),
    ("rtt_ms", "Round trip", "{:.1f} ms"),
    ("busy_share", "Busiest channel", "{:.0%}"),
    ("traffic_mbps", "Traffic on all links", "{:.1f} Mbit/s"),
)


def say(text: str = "", style: str | None = None) -> None:
    stdout.print(printable(text), style=style, soft_wrap=True)


def print_status(status: Any, rollout: Any, url: str) -> None:
    """`rollout` has the steps, if one is under way."""
    running, offline = status["running"], status["offline"]
    say(status["summary"], "bold")
    if status["hold"]:
        say(f"No radio moves now: {status['hold']}.", "yellow")
    say()
    routers = f"{status['routers'] - len(offline):,} of {status['routers']:,} online"
    say(f"Mesh      {status['mesh']}, in {status['mode']} mode")
    say(f"Routers   {routers}" + (f"; not {listed(offline)}" if offline else ""))
    down = f"; {status['links_down']:,} down" if status.get("links_down") else ""
    if status["objective"] == "operative":
        say(f"Links     {running['operative']:,} of {running['links']:,} operative{down}")
    else:
        say(f"Links     {running['links']:,}{down}")
    if running["router_mbps"] is not None:
        say(f"Speed     {running['router_mbps']:.1f} Mbit/s for every router at once, estimated")
    if limit := status.get("bottleneck"):
        carried = counted(limit["routers_carried"], "router")
        say(f"Limit     {limit['node']} {limit['radio']} on channel {limit['channel']}, carrying {carried}")
    if running["links"] and status["objective"] != "throughput":
        say(f"Capacity  {running['mean_capacity_mbps']:.1f} Mbit/s on the mean link, estimated")
    if warned := status["routers_with_warnings"]:
        say(f"Warnings  on {counted(warned, 'router')}; `meshtune routers` lists them")
    for warning in status.get("warnings", ())[:_MOST_WARNINGS]:  # an older controller sends none
        say(f"          {listed(warning['routers'])}: {warning['text']}", "yellow")
    if (latest := status["rollout"]) and not latest["active"]:
        ended = f"{latest['state']}, {local_time(latest['ended_at'])}"
        outcome = f": {latest['outcome']}" if latest["outcome"] else ""
        say(f"Rollout   {latest['id']} ({latest['kind']}) {ended}{outcome}")
    say(f"Console   {url}/")
    if latest and latest.get("measured") and not status["proposal"]:
        say()
        _print_measured(latest["measured"])
    for sentence in ("", *status["advice"]) if status["advice"] else ():
        say(sentence)
    if proposal := status["proposal"]:
        say()
        print_proposal(proposal)
        if proposal["waiting_for"] and not status["hold"]:
            say(f"Not applied yet: {proposal['waiting_for']}. `meshtune approve {proposal['id']}` starts it.")
    if rollout and rollout["wave"]:
        say()
        _print_rollout(rollout)


def print_proposal(proposal: Any) -> None:
    before, after = proposal["running"], proposal["proposed"]

    def row(name: str, key: str, form: str) -> tuple[str, ...]:
        gain = f"{after[key] / before[key]:.1f}x" if before[key] >= 0.005 else ""
        return name, form.format(before[key]), form.format(after[key]), gain

    rows = [
        row(name, key, f"{{:,}} of {after['links']:,}" if key == "operative" else "{:.1f} Mbit/s")
        for key, name, objectives in _MEASURES
        if proposal["objective"] in objectives and None not in (before[key], after[key])
    ]
    stdout.print(plain_table("", "Today", f"Plan {proposal['id']}", "Gain", rows=rows))
    say()
    if moves := proposal.get("moves"):
        lines = ([printable(move["node"]), printable(move["radio"]), *_from_and_to(move)] for move in moves)
        stdout.print(plain_table("Router", "Radio", "From", "To", left=2, rows=lines))
        say()
    if proposal["need"]:
        say(f"It is needed because {proposal['need']}.")
    say(
        f"It moves {counted(proposal['radios_moved'], 'radio')} on "
        f"{counted(proposal['routers_moved'], 'router')}, in {counted(proposal['waves'], 'wave')}."
    )
    if checks_s := proposal["radar_checks_s"]:
        minutes = math.ceil(proposal["longest_duration_s"] / 60)
        say(f"It takes up to {minutes} minutes. Radar checks take {checks_s:.0f} s of that.")
    if restarts := [f"{each['node']} {each['radio']}" for each in proposal["access_points_restarted"]]:
        say(f"Access points that will restart: {listed(restarts)}.")
    if interrupted := proposal["interrupted"]:
        outage_s = proposal["longest_outage_s"]
        say(f"Cut off for up to {outage_s:.0f} s each time, routing time included: {listed(interrupted)}.")
    else:
        say("No router loses its last path.")
    if away := proposal.get("away"):
        say(f"Not reporting, and may have to find the mesh again: {listed(away)}.")
    say(f"A route over a radio that retunes may stop for up to {proposal['rerouting_s']:.0f} s.")


def print_history(events: list[Any]) -> None:
    for event in reversed(events):
        say(f"{local_time(event['at'])}  {event['text']}" + (f" ({event['by']})" if event.get("by") else ""))
    if not events:
        say("Nothing has happened yet.")


def figure(form: str, value: float | None) -> str:
    return "-" if value is None else form.format(value)


def _print_measured(measured: Any) -> None:
    before, after, predicted = measured["before"], measured["after"], measured["predicted_router_mbps"]
    rows = (
        [
            name,
            figure(form, before[key]),
            figure(form, after[key]),
            figure(form, predicted) if at == 0 else "",
        ]
        for at, (key, name, form) in enumerate(_FIGURES)
        if after[key] is not None
    )
    stdout.print(plain_table("", "Before", "After", "Predicted", rows=rows))


def _print_rollout(rollout: Any) -> None:
    steps = sorted(rollout["waves"][rollout["wave"] - 1], key=lambda step: step["stage"] == "confirmed")
    say(
        f"{rollout['steps_confirmed']:,} of {counted(rollout['step_count'], 'step')} confirmed. In this wave:"
    )
    for step in steps[:_MOST_STEPS]:
        failure = f" ({step['failure']})" if step["failure"] else ""
        say(f"  {step['stage']:<11} {listed(step['routers'])}{failure}")
    if len(steps) > _MOST_STEPS:
        say(f"  and {len(steps) - _MOST_STEPS:,} more")


def _from_and_to(move: Any) -> list[str]:
    ends = [(move[f"{end}_channel"], move[f"{end}_width_mhz"]) for end in ("from", "to")]
    return [
        "parked" if channel is None else f"{channel}" if width_mhz == 20 else f"{channel} ({width_mhz} MHz)"
        for channel, width_mhz in ends
    ]


def local_time(unix_time: float) -> str:
    return f"{datetime.fromtimestamp(unix_time):%Y-%m-%d %H:%M:%S}"
