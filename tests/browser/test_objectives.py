"""What the console leads with and draws, under each objective."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from meshtune.daemon.config import PlanningConfig
from tests.browser.pages import MARKUP, PHONE, colours_on, confirm, pixels_on, press
from tests.meshes import HIGH_BLOCK, LOW_BLOCK, mesh_from, radio, row_site
from tests.served import Served, small_world
from tests.support import wait_for
from tests.unit.daemon.worlds import default_world, proposed, settled, until, world_of

ANY = re.compile(".+")
VIEWS = {
    "plan": "Radios that move",
    "routers": "gateway",
    "router/b": "Last heard",
    "links": "State",
    "link/a/b": "Who interferes most",
    "history": "proposed",
}


def row_world(radios, **config):
    """Five routers in a row from west to east, so that c is at the centre of the map."""
    world = default_world(mesh_from(row_site(radios, "abcde", channels=[*LOW_BLOCK, *HIGH_BLOCK])), **config)
    for at, router in enumerate(world.routers.values()):
        router.config = replace(router.config, position=(50.0 * at, 0.0))
    return world


@pytest.fixture(scope="module")
def served():
    """A plan for throughput, which moves access points. The tests share it, and so give no orders."""
    radios = [radio(36, access_point=True), radio(36, access_point=True)]
    world = row_world(radios, move_access_points=True)
    with Served(proposed(world)) as served:
        yield served


def visit_altered(visit, served, documents, view="plan", **device):
    page = visit("about:blank", **device)
    for name, document in documents.items():
        page.route(f"**/api/v1/{name}*", lambda route, _, document=document: route.fulfill(json=document))
    page.goto(f"{served.url}/#{view}")
    return page


def every_view(page, url):
    for view, text in VIEWS.items():
        page.goto(f"{url}/#{view}")
        expect(page.locator("#page")).to_contain_text(text)
        yield page.locator("body").inner_text().lower()


def hop(node, next_hop, channel, carried=1):
    setting = {"channel": channel, "width_mhz": channel and 80}
    load = {"routers_carried": carried, "fullness": carried / 4}
    return {"node": node, "next_hop": next_hop, **setting, **load, "path_mbps": 9.0}


def test_throughput_leads_with_what_a_router_gets_today_and_as_proposed(visit, served):
    page, proposal = visit(served.url), served.get("proposal")
    rates = [proposal[plan]["router_mbps"] for plan in ("running", "proposed")]
    figures = page.locator("#figures > div")
    expect(figures.nth(0)).to_have_text(re.compile(r"Today, estimated[\d.]+ Mbit/s a router"))
    expect(figures.nth(1)).to_have_text(re.compile(r"Proposed, estimated[\d.]+ Mbit/s a router"))
    for shown in (page.locator("#figures"), page.locator("#page tbody tr").first):
        numbers = [float(each) for each in re.findall(r"\d+\.\d+", shown.inner_text())]
        assert numbers[:2] == pytest.approx(rates, abs=0.051)
    for text in every_view(page, served.url):
        assert not re.search("operative|capacity|mean link", text)


def test_a_router_shows_its_next_hop_and_rate(visit, served):
    page = visit(f"{served.url}/#router/c")
    for title, document in {"Today": "mesh", "Proposed": "proposal"}.items():
        route = next(each for each in served.get(document)["routes"] if each["node"] == "c")
        cells = page.locator("#page tbody tr", has_text=title).locator("td")
        setting = f"{route['channel']}/{route['width_mhz']}"
        expect(cells).to_have_text([title, route["next_hop"], setting, str(route["routers_carried"]), ANY])
        assert float(cells.last.inner_text()) == pytest.approx(route["path_mbps"], abs=0.051)


def test_routes_are_bold_by_their_load_and_other_links_are_faint(visit, served):
    mesh = served.get("mesh")
    colour = {each["channel"]: each["colour"] for each in mesh["channels"]}
    mesh["links"] = [link | {"channel": 44, "routers_carried": 0} for link in mesh["links"]]
    mesh["routes"] = [hop("b", "a", 36, carried=4), hop("d", "c", 149), hop("e", "d", None)]
    page = visit_altered(visit, served, {"mesh": mesh})
    press(page, "Today")
    expect(page.locator("#channels button")).to_have_text(["36/80", "44/80", "149/80"])
    expect(page.locator("#key")).to_contain_text("cable")
    wait_for(lambda: colours_on(page, "#running") >= {colour[36], colour[149]}, "the routes")
    pixels = pixels_on(page, "#running")
    assert pixels[colour[36]] > 2 * pixels[colour[149]]
    assert colour[44] not in pixels
    page.goto(f"{served.url}/#router/e")
    expect(page.locator("#page tbody tr", has_text="Today")).to_contain_text("cable")


def test_a_route_over_no_designated_link_is_drawn_and_opens_its_router(visit, served):
    mesh = served.get("mesh") | {"links": [], "routes": [hop("e", "c", 149)]}
    page = visit_altered(visit, served, {"mesh": mesh})
    press(page, "Today")
    colour = next(each["colour"] for each in mesh["channels"] if each["channel"] == 149)
    wait_for(lambda: colour in colours_on(page, "#running"), "the route")
    canvas = page.locator("#running canvas")
    size = canvas.bounding_box()
    canvas.click(position={"x": size["width"] / 2 + 35, "y": size["height"] / 2})
    expect(page.locator("#page h2")).to_have_text("e")
    page.goto(f"{served.url}/#router/b")
    expect(page.locator("#page tbody tr", has_text="Today")).to_contain_text("no route")


def test_the_access_points_that_restart_are_listed_before_approval(visit, served):
    restarted = served.get("proposal")["access_points_restarted"]
    assert restarted
    page = visit(served.url)
    note = page.get_by_text("will restart")
    for each in restarted:
        expect(note).to_contain_text(f"{each['node']} {each['radio']}")
    assert note.bounding_box()["y"] < page.get_by_role("button", name="Approve plan").bounding_box()["y"]
    press(page, "Approve plan 1")
    expect(page.get_by_role("dialog")).to_contain_text(note.first.inner_text())
    confirm(page, "Cancel")


def test_a_plan_for_throughput_is_rolled_out_from_a_phone(visit):
    with Served(proposed(row_world([radio(36), radio(36)]))) as served:
        page, before = visit(served.url, **PHONE), served.get("status")["running"]["router_mbps"]
        press(page, "Approve plan 1")
        confirm(page, "Roll out")
        expect(page.locator("#figures > div").first).to_contain_text("Now, estimated")
        expect(page.get_by_role("button", name="Approve plan")).to_have_count(0)
        served.run(settled)
        expect(page.locator("#figures > div").first).to_contain_text("Today, estimated")
        assert served.get("status")["running"]["router_mbps"] > before


def test_on_a_phone_approve_is_on_the_first_screen_however_much_the_plan_disturbs(visit, served):
    many = [f"{MARKUP}{at}" for at in range(100)]
    restarted = [{"node": name, "radio": MARKUP} for name in many]
    proposal = served.get("proposal") | {"interrupted": many, "access_points_restarted": restarted}
    page = visit_altered(visit, served, {"proposal": proposal}, **PHONE)
    expect(page.get_by_text("100 access points will restart")).to_contain_text(many[-1])
    expect(page.get_by_role("button", name="Approve plan")).to_be_in_viewport(ratio=1)
    assert page.locator("main img").count() == 0
    for _ in every_view(page, served.url):
        for box in (page.locator("html"), page.locator("#page")):
            assert box.evaluate("box => box.scrollWidth <= box.clientWidth"), page.url


def test_while_nothing_is_proposed_the_advice_is_shown(visit):
    world = row_world([radio(36, access_point=True)])
    with Served(until(world, lambda: world.controller and world.controller.scheduler.advice)) as served:
        page, status = visit(served.url), served.get("status")
        assert "bottleneck" in status["advice"][0]
        expect(page.locator("#page .note")).to_have_text(status["advice"])
        expect(page.locator("#figures > div").first).to_contain_text("Today, estimated")

        status |= {"advice": [MARKUP, MARKUP], "running": status["running"] | {"router_mbps": None}}
        page = visit_altered(visit, served, {"status": status})
        expect(page.locator("#page .note")).to_have_text([MARKUP, MARKUP])
        expect(page.locator("#figures dd").first).to_have_text("\N{EN DASH} Mbit/s a router")


def test_capacity_leads_with_the_mean_link(visit):
    with Served(proposed(world_of(planning=PlanningConfig(objective="capacity", effort=0.01)))) as served:
        page = visit(served.url)
        expect(page.locator("#figures > div").first).to_contain_text("Mbit/s a link")
        expect(page.locator("#page tbody tr").first).to_contain_text("Mean link")
        for text in every_view(page, served.url):
            assert not re.search("operative|predicted route", text)


def test_operative_counts_links(visit):
    with Served(proposed(small_world())) as served:
        page = visit(served.url)
        expect(page.locator("#figures")).to_contain_text("Operative links")
        expect(page.locator("#page tbody tr").first).to_contain_text("Operative links, of 4")
        expect(page.locator("#key")).to_contain_text("not operative")
        press(page, "Today")
        expect(page.locator("#channels button")).to_have_text(["36"])
