"""Small stories in which a careless rollout strands a router, and the reading of scenario files."""

import json
from pathlib import Path

import pytest

from meshtune.errors import InputError
from meshtune.simulation.stress.scenario import read_scenario, run_scenario
from tests.unit.simulation.stories import site, tell

PAIR = site({"gw-leaf": -60})
# The leaf links only at 2.4 GHz, and the other router only at 5 GHz.
TWO_BANDS = {"gw-leaf": (-70, -86), "gw-near": (-85, -60)}


def is_well(ending):
    return (ending.stranded, ending.breaches) == ([], [])


def away_during_a_change(node, channels, **more):
    return (
        (250, {"power_off": node}),
        (310, {"restart": {"channels": channels}, **more}),
        (1210, {"power_on": node}),
    )


def test_a_spare_link_that_was_always_dead_blocks_nothing(tmp_path):
    ending = tell(
        tmp_path,
        site({"gw-a": -60, "gw-b": -60, "a-b": -60}),
        [40],
        (0, {"dead_link": ["a", "b"]}),
        until_s=900,
    )
    assert is_well(ending) and ending.radios == {"gw": [40], "a": [40], "b": [40]}


def test_a_retry_does_not_skip_the_proof(tmp_path):
    dead = 0, {"dead_link": ["gw", "leaf"], "channel": 40}
    ending = tell(tmp_path, site({"gw-leaf": -71}, leaf=(36, 40)), [40], dead, until_s=1500)
    assert is_well(ending) and [each["state"] for each in ending.rollouts] == ["failed", "confirmed"]


def test_a_neighbour_that_is_heard_faintly_on_a_shared_channel_is_still_looked_for(tmp_path):
    ending = tell(
        tmp_path, site(TWO_BANDS, (1, 36)), [1, 6, 36], *away_during_a_change("leaf", [6, 36]), until_s=2400
    )
    assert is_well(ending) and ending.radios["leaf"][0] == ending.radios["gw"][0] == 6


def test_a_gateway_that_returns_without_its_uplink_joins_the_mesh(tmp_path):
    mesh = site({"gw-a": -60, "a-gw2": -60}, gateways=("gw", "gw2"))
    events = (260, {"uplink_down": "gw2"}), *away_during_a_change("gw2", [40])
    ending = tell(tmp_path, mesh, [36, 40], *events, until_s=2400)
    assert is_well(ending) and ending.radios["gw2"] == [40]


def test_a_band_stays_on_the_air_for_a_router_that_the_controller_has_forgotten(tmp_path):
    events = away_during_a_change("leaf", [6, 40], database="lost")
    ending = tell(tmp_path, site(TWO_BANDS, (1, 36)), [1, 6, 36, 40], *events, until_s=1800)
    assert is_well(ending) and ending.radios["gw"] == [6, 40]


def test_a_visit_waits_for_slow_routing(tmp_path):
    events = away_during_a_change("leaf", [40])
    ending = tell(tmp_path, PAIR, [36, 40], *events, routing_s=150, retune_s=15, until_s=2400)
    assert is_well(ending) and ending.radios == {"gw": [40], "leaf": [40]}
    assert ending.rollouts[-1] == {"kind": "catch-up", "state": "confirmed"}


def test_routers_behind_a_dead_relay_find_a_weak_link_that_the_plan_dropped(tmp_path):
    mesh = site({"gw-relay": -60, "relay-a": -60, "a-b": -60, "gw-a": -78}, (36, 149))
    assert is_well(tell(tmp_path, mesh, [40, 44, 48, 153], (1500, {"power_off": "relay"}), until_s=2400))


def test_an_old_backup_moves_no_radio(tmp_path):
    events = [
        (500, {"order": "approve"}),
        (1200, {"order": "backup"}),
        (1210, {"restart": {"channels": [40, 44]}}),
        (1220, {"restart": {"channels": [44]}}),
        (1800, {"order": "approve"}),
        (2500, {"restart": {"channels": [40, 44]}, "database": "backup"}),
    ]
    ending = tell(tmp_path, PAIR, [40], *events, mode="propose")
    assert is_well(ending) and ending.radios == {"gw": [44], "leaf": [44]}
    assert any("old backup" in line for line in ending.history)


def test_a_restart_does_not_finish_a_plan_on_a_channel_that_is_withdrawn(tmp_path):
    events = (500, {"order": "approve"}), (501, {"restart": {"channels": [36, 44]}})
    ending = tell(tmp_path, PAIR, [40], *events, mode="propose", until_s=1500)
    assert is_well(ending) and ending.radios == {"gw": [36], "leaf": [36]}


@pytest.mark.parametrize("is_away", [False, True])
def test_the_controller_reaches_back_for_a_router_whose_link_dies_on_the_new_channel(tmp_path, is_away):
    dies = 1000, {"dead_link": ["gw", "leaf"], "channel": 40}
    events = away_during_a_change("leaf", [40]) if is_away else [(310, {"restart": {"channels": [40]}})]
    ending = tell(tmp_path, site({"gw-leaf": -60, "gw-near": -60}), [36, 40], dies, *events)
    assert is_well(ending) and {"kind": "rescue", "state": "confirmed"} in ending.rollouts
    assert ending.radios == {"gw": [36], "leaf": [36], "near": [36]}


def test_a_rescue_that_fails_is_undone_and_not_repeated(tmp_path):
    events = (1000, {"dead_link": ["gw", "leaf"]}), *away_during_a_change("leaf", [40])
    ending = tell(tmp_path, site({"gw-leaf": -60, "gw-near": -60}), [36, 40], *events, until_s=6000)
    assert [each["kind"] for each in ending.rollouts] == ["plan", "rescue", "revert"]
    assert ending.radios["gw"] == ending.radios["near"] == [40]


def test_a_router_without_power_brings_no_rescue(tmp_path):
    ending = tell(tmp_path, site({"gw-leaf": -60, "gw-near": -60}), [40], (900, {"power_off": "leaf"}))
    assert is_well(ending) and ending.rollouts == [{"kind": "plan", "state": "confirmed"}]


def test_the_example_runs_on_its_site_file():
    ending = run_scenario(read_scenario(Path(__file__).parents[3] / "examples/rehearsal.toml"), 0)
    assert is_well(ending) and ending.rollouts[0] == {"kind": "plan", "state": "confirmed"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"site": None}, "site: must be a site file's content, or its path"),
        ({"site": "absent.json"}, "site: .*absent.json"),
        ({"site": site({"a-b": -60})}, "site: no node is a gateway"),
        ({"untill_s": 1}, "did you mean 'until_s'"),
        ({"until_s": 1e9}, "until_s must be between"),
        ({"controller": {"mode": "fast"}}, "controller: mode: must be one of"),
        ({"events": [{"at_s": 1}]}, r"events\[0\]: needs exactly one of"),
        ({"events": [{"at_s": 1, "power_off": "lief"}]}, r"events\[0\]: .*'lief'"),
        ({"events": [{"at_s": 1, "uplink_down": "leaf"}]}, "leaf is no gateway"),
        ({"events": [{"at_s": 1e5, "order": "approve"}]}, "after until_s"),
        ({"events": [{"at_s": 1, "restart": {}, "database": "backup"}]}, "no backup has been ordered"),
        ({"events": [{"at_s": 1, "restart": {"channels": [37]}}]}, r"events\[0\].restart: channels"),
        ({"events": [{"at_s": 1, "power_on": "gw", "channel": 36}]}, "channel needs a dead_link"),
    ],
)
def test_a_wrong_scenario_is_refused_with_its_place(tmp_path, changes, message):
    path = tmp_path / "story.json"
    path.write_text(json.dumps({"site": PAIR} | changes))
    with pytest.raises(InputError, match=message):
        read_scenario(path)


def test_a_story_can_bring_radar(tmp_path):
    mesh = site({"gw-a": -60}, (100,)) | {"country": "DE"}
    for node in mesh["nodes"]:
        node["radios"][0]["channels"] = [36, 100]
    events = [{"at_s": 200, "radar": ["a"], "channel": 100}, {"at_s": 500, "radar": ["a"], "channel": 100}]
    story = {"site": mesh, "controller": {"allow_radar": True}, "events": events, "until_s": 600}
    path = tmp_path / "story.json"
    path.write_text(json.dumps(story | {"radar_rules": "FCC"}))
    ending = run_scenario(read_scenario(path), 0)
    assert (ending.radios, ending.breaches) == ({"gw": [36], "a": [36]}, [])
    assert "Radar on channel 100, heard by a." in " ".join(ending.history)
    assert ending.history[-1].endswith("No radio was on channel 100 to hear the radar.")
    path.write_text(json.dumps(story | {"events": [{"at_s": 1, "radar": ["a"], "channel": 36}]}))
    with pytest.raises(InputError, match=r"events\[0\]: radar needs .* a channel from 52 to 144"):
        read_scenario(path)


def test_a_rescue_gives_up_a_spare_link_that_is_dead_on_the_first_channel(tmp_path):
    mesh = site({"gw-a": -60, "gw-b": -60, "a-b": -60, "b-c": -60})
    events = (900, {"dead_link": ["a", "b"], "channel": 36}), (900, {"dead_link": ["b", "c"], "channel": 40})
    ending = tell(tmp_path, mesh, [40], *events, mode="auto", until_s=2700)
    assert {"kind": "rescue", "state": "confirmed"} in ending.rollouts
    assert ending.stranded == []


def test_a_new_gateway_without_its_uplink_finds_the_mesh(tmp_path):
    mesh = site({"gw-a": -60, "a-late": -60}, gateways=("gw", "late"))
    events = (0, {"power_off": "late"}), (1, {"uplink_down": "late"}), (800, {"power_on": "late"})
    ending = tell(tmp_path, mesh, [40], *events, until_s=2400)
    assert (ending.radios["late"], ending.stranded) == ([40], [])


def test_a_router_that_returns_late_with_news_of_an_old_backup_cancels_no_new_plan(tmp_path):
    events = (
        (200, {"order": "backup"}),
        (900, {"power_off": "b"}),
        (1000, {"restart": {"channels": [44]}, "database": "backup"}),
        (2000, {"power_on": "b"}),
    )
    ending = tell(tmp_path, site({"gw-a": -60, "a-b": -60}), [40], *events, until_s=3000)
    assert not any("b has seen a change" in line for line in ending.history)
    assert ending.radios == {"gw": [44], "a": [44], "b": [44]}


def test_a_router_signals_a_link_that_dies_on_the_only_first_channel_that_its_plan_has_kept(tmp_path):
    mesh = site({"gw-a": -60}, (36, 149))
    ending = tell(tmp_path, mesh, [149], (1200, {"dead_link": ["gw", "a"], "channel": 149}), until_s=3000)
    assert ending.stranded == []
    assert {"kind": "rescue", "state": "confirmed"} in ending.rollouts
