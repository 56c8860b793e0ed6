"""The evidence that the API keeps: measured figures, finished rollouts, and the week's samples."""

from meshtune.daemon.config import TimingConfig
from meshtune.daemon.storage import samples
from meshtune.daemon.storage.database import Database
from meshtune.daemon.storage.samples import WEEK_S, LinkSample, MeshSample
from meshtune.simulation.virtual.medium import Impairment
from tests.meshes import HIGH_BLOCK, LOW_BLOCK, mesh_from, radio, row_site
from tests.unit.daemon.worlds import approved, default_world, outcomes, proposed, settled, wait


def row(radios=2, names="abcd", **config):
    site = row_site([radio(36)] * radios, names, channels=[*LOW_BLOCK, *HIGH_BLOCK], far_dbm=-84)
    return default_world(mesh_from(site), timing=TimingConfig(settle_s=60, sample_s=120), **config)


def test_a_link_shows_what_it_does_beside_what_the_model_expects(serve):
    world = row(radios=1)
    world.impair("b", "c", Impairment(distortion_db=26))
    served = serve(wait(world, 100))
    link = served.get("links/b/c")
    (channel,) = link["channels"]
    assert channel.items() > link["measured"].items()
    assert channel["forward_mbps"] < 0.3 * channel["expected_forward_mbps"]
    assert "of the bit rate that its signal allows" in link["advice"][0]
    assert link["fullness"] == 1 or served.get("links/a/b")["fullness"] == 1
    status = served.get("status")
    assert status["measured"]["links"] == 3
    assert status["bottleneck"] == served.get("mesh")["bottleneck"]
    assert status["bottleneck"]["node"] in "abc"


def test_a_finished_plan_has_its_figures_also_after_a_rollback(serve):
    served = serve(proposed(row()))
    predicted = served.get("proposal")["proposed"]["router_mbps"]
    served.run(approved)
    assert served.get("rollout")["measured"] is None
    served.run(settled)
    measured = served.get("status")["rollout"]["measured"]
    assert measured["predicted_router_mbps"] == predicted
    assert measured["after"]["router_mbps"] > measured["before"]["router_mbps"]
    served.post("rollback")
    served.run(settled)
    assert [each["measured"] for each in served.get("rollouts")["rollouts"]] == [None, measured]


def test_the_week_shows_a_change_and_an_outage_between_two_samples(serve):
    world = wait(settled(approved(row())), 200)
    world.routers["d"].power_off()
    wait(world, 70).routers["d"].power_on()
    served = serve(wait(world, 400))
    mesh, link = served.get("series"), served.get("links/d/c/series")
    assert (served.get("links/a/b/series")["changes"], link["changes"]) == (mesh["changes"], [])
    assert (mesh["changes"][0]["kind"], mesh["changes"][0]["state"]) == ("plan", "confirmed")
    assert mesh["samples"][-1]["router_mbps"] > 1.2 * mesh["samples"][0]["router_mbps"]
    assert {each["routers_online"] for each in mesh["samples"]} == {3, 4}
    assert {each["up"] for each in link["samples"]} == {True, False}
    assert link["samples"][-1]["bit_rate_mbps"] > 100
    served.post("routers/d/rename?to=shed")
    assert served.get("links/c/shed/series")["samples"] == link["samples"]
    assert served.get("links/c/nobody/series")["samples"] == []


def test_the_store_is_bounded_and_a_wrong_clock_loses_nothing(monkeypatch):
    monkeypatch.setattr(samples, "KEPT_MESH_SAMPLES", 5)
    monkeypatch.setattr(samples, "KEPT_LINK_SAMPLES", 6)
    store = Database().samples
    for at in (*range(9), 100 * WEEK_S):
        store.add(MeshSample(at, 2, 2, 0, *[None] * 5), [((a, "z"), LinkSample(at, True)) for a in "ab"])
    assert [each.at for each in store.of_mesh(10)] == [5, 6, 7, 8]
    assert [each.at for each in store.of_link("z", "a", 10)] == [7, 8]
    assert len(store.of_mesh(100 * WEEK_S)) == 1


def test_a_large_mesh_samples_its_links_less_often_so_that_a_week_fits(monkeypatch):
    monkeypatch.setattr("meshtune.daemon.sampling.KEPT_LINK_SAMPLES", 3 * WEEK_S / 350)
    world = wait(row(), 800)
    store, now = world.database.samples, world.now_s + world.wall_offset_s
    assert (len(store.of_mesh(now)), len(store.of_link("a", "b", now))) == (7, 3)


def test_the_advice_for_a_link_becomes_a_proposal_that_waits_for_approval(serve):
    served = serve(wait(row(mode="auto"), 50))
    better = served.get("links/c/d")["better_channel"]
    proposal = served.post(f"links/d/c/move?channel={better['channel']}").raise_for_status().json()
    assert {(move["node"], move["to_channel"]) for move in proposal["moves"]} == {
        (node, better["channel"]) for node in "cd"
    }
    assert proposal["waiting_for"] == "it needs approval"
    served.run(lambda world: settled(approved(world)))
    assert outcomes(served.world) == [("plan", "confirmed")]


def test_a_move_that_would_cut_other_links_takes_them_along_or_is_refused(serve):
    served = serve(wait(row(radios=1), 50))
    assert {move["node"] for move in served.post("links/b/c/move?channel=149").json()["moves"]} == {*"abcd"}
    assert "cannot both use channel 6" in served.post("links/b/c/move?channel=6").json()["detail"]
    assert "no link between" in served.post("links/a/d/move?channel=149").json()["detail"]
    served.post("routers/a/radios/radio0/lock")
    assert "no plan keeps every link" in served.post("links/b/c/move?channel=149").json()["detail"]
