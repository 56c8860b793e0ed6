import re
import subprocess
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support import require_program

REPOSITORY = Path(__file__).parents[3]


def scrape(served):
    families = text_string_to_metric_families(served.http.get("/metrics").text)
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def test_metrics_follow_the_mesh(served):
    before = scrape(served)
    served.post("pause")
    served.run(lambda world: world.routers["e"].power_off())
    served.wait(60)
    after = scrape(served)
    for key, change in {
        ("meshtune_paused",): (0, 1),
        ("meshtune_routers_online",): (5, 4),
        ("meshtune_router_online", "e"): (1, 0),
        ("meshtune_link_peered", "d", "e"): (1, 0),
        ("meshtune_link_peered", "c", "d"): (1, 1),
    }.items():
        assert (before[key], after[key]) == change, key


def test_the_alerts_use_only_metrics_that_exist_and_the_manual_lists_them_all(served):
    def named_in(path):
        return set(re.findall(r"meshtune_\w+", (REPOSITORY / path).read_text()))

    exported = {name for name, *_ in scrape(served) if name.startswith("meshtune_")}
    assert named_in("deploy/prometheus/alerts.yml") < exported == named_in("docs/api.md")


def test_prometheus_accepts_the_metrics_and_fires_the_right_alerts(served):
    promtool = require_program("promtool")
    subprocess.run([promtool, "check", "metrics"], input=served.http.get("/metrics").content, check=True)
    subprocess.run([promtool, "test", "rules", Path(__file__).with_name("alerts.test.yml")], check=True)
