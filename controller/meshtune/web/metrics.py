"""Prometheus metrics. The alert rules in deploy/prometheus and the dashboard in deploy/grafana use them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import CollectorRegistry

from meshtune.web.mesh_view import MeshView
from meshtune.web.schema import RunningLink
from meshtune_agent import __version__

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_PROCESS = ProcessCollector(registry=None)
# Each with its meaning, its field in the API, and the factor to Prometheus's base unit.
_MEASURED = (
    ("forward_rate_bytes_per_second", "Its measured bit rate from a to b.", "forward_mbps", 1e6 / 8),
    ("reverse_rate_bytes_per_second", "Its measured bit rate from b to a.", "reverse_mbps", 1e6 / 8),
    ("retry_ratio", "The share of attempts that are retries, at its worse end.", "retry_share", 1.0),
    ("loss_ratio", "The share of full-size echoes that are lost.", "loss_share", 1.0),
    ("round_trip_seconds", "The round-trip time of a full-size echo.", "rtt_ms", 1e-3),
    ("busy_ratio", "Its channel's busy time, at its busier end.", "busy_share", 1.0),
)


@dataclass(frozen=True)
class ControllerMetrics:
    mesh: str
    broker_connected: bool
    rivals: int
    paused: bool
    held: bool
    no_plan: bool
    proposed: bool
    rolling_out: bool
    failures: int
    plans_made: int
    messages: Mapping[str, int]


def controller_metrics(metrics: ControllerMetrics) -> bytes:
    messages = CounterMetricFamily("meshtune_messages", "Messages from routers.", labels=["outcome"])
    for outcome in ("accepted", "malformed", "throttled"):
        messages.add_metric([outcome], metrics.messages.get(outcome, 0))
    return _exposition(
        InfoMetricFamily("meshtune", "The controller.", {"mesh": metrics.mesh, "version": __version__}),
        _gauge("broker_connected", "1 while the broker can be reached.", metrics.broker_connected),
        _gauge("other_controllers", "Other controllers heard on this mesh.", metrics.rivals),
        _gauge("paused", "1 while the operator has paused the controller.", metrics.paused),
        _gauge("held", "1 while no radio may be moved, for whatever reason.", metrics.held),
        _gauge("no_valid_plan", "1 while no plan can keep every link.", metrics.no_plan),
        _gauge("plan_proposed", "1 while a plan waits to be applied.", metrics.proposed),
        _gauge("rollout_active", "1 while a rollout runs or is being verified.", metrics.rolling_out),
        _gauge("rollout_failures", "Rollouts that have failed since a plan last held.", metrics.failures),
        CounterMetricFamily("meshtune_planner_runs", "Times the planner has run.", metrics.plans_made),
        messages,
        *_PROCESS.collect(),
    )


def mesh_metrics(mesh_view: MeshView) -> bytes:
    nodes, links, summary = mesh_view.nodes.values(), mesh_view.links, mesh_view.summary
    # One family at a time, since a large mesh's samples take tens of megabytes together.
    measured = b"".join(
        _exposition(_gauges(f"link_{name}", meaning, ["a", "b"], _measured(links, field, scale)))
        for name, meaning, field, scale in _MEASURED
    )
    return measured + _exposition(
        _gauge("routers", "Routers that the controller knows.", len(nodes)),
        _gauge("routers_online", "Routers that are reporting.", sum(node.online for node in nodes)),
        _gauge("links", "Designated links.", summary.links),
        _gauge("links_operative", "Links whose SINR reaches the threshold.", summary.operative),
        _gauge(
            "mean_capacity_bytes_per_second",
            "The geometric mean of the links' estimated capacities.",
            summary.mean_capacity_mbps * 1e6 / 8,
        ),
        _gauge(
            "router_throughput_bytes_per_second",
            "The estimate of what every router gets at once, or NaN without a gateway.",
            math.nan if summary.router_mbps is None else summary.router_mbps * 1e6 / 8,
        ),
        _gauges(
            "router_online", "1 while it reports.", ["node"], (([node.id], node.online) for node in nodes)
        ),
        _gauges(
            "router_warnings",
            "Warnings that the console shows for it.",
            ["node"],
            (([node.id], len(node.warnings)) for node in nodes),
        ),
        _gauges(
            "link_peered",
            "1 while it is peered.",
            ["a", "b"],
            (([link.a, link.b], link.peered) for link in links),
        ),
        _gauges(
            "link_channel",
            "Its channel, or 0 if its routers share none.",
            ["a", "b"],
            (([link.a, link.b], link.channel or 0) for link in links),
        ),
        _gauges(
            "link_sinr_db",
            "Its SINR in the worse direction, with every radio sending.",
            ["a", "b"],
            (([link.a, link.b], link.sinr_db) for link in links if link.sinr_db is not None),
        ),
    )


def _measured(links: list[RunningLink], field: str, scale: float) -> Iterator[tuple[list[str], float]]:
    for link in links:
        if link.measured and (value := getattr(link.measured, field)) is not None:
            yield [link.a, link.b], value * scale


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"meshtune_{name}", meaning, value)


def _gauges(name: str, meaning: str, labels: list[str], rows: Iterable[tuple[list[str], float]]) -> Metric:
    family = GaugeMetricFamily(f"meshtune_{name}", meaning, labels=labels)
    for values, value in rows:
        family.add_metric(values, value)
    return family


def _exposition(*families: Metric) -> bytes:
    class Collected(CollectorRegistry):
        """Hands ready-made metric families to prometheus_client's text formatter."""

        def collect(self) -> Iterable[Metric]:
            return families

    return generate_latest(Collected())
