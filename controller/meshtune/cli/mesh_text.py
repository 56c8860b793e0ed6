"""The API's routers and links, for a terminal."""

from typing import Any

from meshtune.cli.display import plain_table, stdout
from meshtune.cli.status_text import figure, local_time, say
from meshtune.text import listed, printable


def print_routers(routers: list[Any]) -> None:
    if not routers:
        say("No router has reported yet.")
        return
    ranked = sorted(routers, key=lambda each: (each["online"], not each["warnings"], each["id"]))
    rows = (
        [
            each["id"],
            _state(each),
            printable(", ".join(map(_radio, each["radios"]))),
            figure("{:.1f}", each["path_mbps"]),
        ]
        for each in ranked
    )
    stdout.print(plain_table("Router", "State", "Radios", "Est. Mbit/s", left=3, rows=rows))
    warned: dict[str, list[str]] = {}
    for each in ranked:
        for warning in each["warnings"]:
            warned.setdefault(warning["text"], []).append(each["id"])
    if warned:
        say()
    for text, names in warned.items():
        say(f"{listed(names)}: {text}", "yellow")


def print_router(router: Any) -> None:
    say(f"{router['id']}: {_state(router)}, last heard {local_time(router['heard_at'])}", "bold")
    if router["login"] != router["id"]:
        say(f"Its agent logs in as {router['login']}.")
    for radio in router["radios"]:
        say(f"{_radio(radio)}, {radio['mac']}" + (f"; pinned: {radio['pinned']}" if radio["pinned"] else ""))
    for warning in router["warnings"]:
        say(warning["text"], "yellow")


def print_links(links: list[Any]) -> None:
    if not links:
        say("There are no links yet.")
        return
    ranked = sorted(links, key=lambda each: (each["up"], -each["fullness"], each["capacity_mbps"]))
    has_routes = any(each["fullness"] for each in links)
    title, key, form = ("Full", "fullness", "{:.0%}") if has_routes else ("Share", "capacity_mbps", "{:.1f}")
    rows = (
        [
            f"{each['a']} - {each['b']}",
            "up" if each["up"] else "down",
            _channel(each, "none"),
            figure(form, each[key] if each["up"] and each[key] else None),
            *_measured(each["measured"] or {}),
        ]
        for each in ranked
    )
    headings = "Link", "State", "Channel", title, "Rate", "Retry", "Loss", "RTT", "Busy"
    table = plain_table(*headings, left=2, rows=rows)
    table.collapse_padding = True
    for column in table.columns[1:]:
        column.no_wrap = True
    stdout.print(table)
    predicted = "Full is predicted, for a full mesh" if has_routes else "Share is its estimated Mbit/s"
    say(f"{predicted}. The rest is measured: the slower way's bit rate in Mbit/s, and RTT in ms.", "dim")
    for each in ranked:
        for warning in each["warnings"]:
            say(f"{each['a']} - {each['b']}: {warning['text']}", "yellow")


def _measured(figures: Any) -> list[str]:
    rates = filter(None, (figures.get("forward_mbps"), figures.get("reverse_mbps")))
    forms = {"retry_share": "{:.0%}", "loss_share": "{:.0%}", "rtt_ms": "{:.1f}", "busy_share": "{:.0%}"}
    return [
        figure("{:.0f}", min(rates, default=None)),
        *(figure(form, figures.get(key)) for key, form in forms.items()),
    ]


def _state(router: Any) -> str:
    return ("online" if router["online"] else "offline") + (", gateway" if router["gateway"] else "")


def _radio(radio: Any) -> str:
    held = f" (locked on {radio['locked']})" if radio["locked"] else " (pinned)" if radio["pinned"] else ""
    return f"{radio['name']} {_channel(radio, 'parked')}{held}"


def _channel(tuned: Any, absent: str) -> str:
    return f"{tuned['channel']}/{tuned['width_mhz']}" if tuned["channel"] else absent
