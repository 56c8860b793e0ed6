"""What the console shows of the measurements, and acting on a link's advice."""

import re

from playwright.sync_api import expect

from meshtune.simulation.virtual.medium import Impairment
from tests.browser.pages import PHONE, confirm, press
from tests.meshes import HIGH_BLOCK
from tests.served import Served
from tests.unit.daemon.worlds import approved, settled, wait
from tests.unit.web.test_past import row


def test_an_operator_moves_a_link_as_advised_and_sees_what_came_of_it(visit):
    with Served(wait(row(), 300)) as served:
        page, status = visit(f"{served.url}/#links"), served.get("status")
        expect(page.locator("#figures")).to_contain_text(f"Bottleneck{status['bottleneck']['node']}")
        expect(page.locator("#page tbody tr").first).to_contain_text(re.compile("100%up"))
        page.get_by_role("link", name="a \N{EN DASH} b").click()
        expect(page.locator("#page tr", has_text="a → b, Mbit/s")).to_contain_text("780model: 780")
        page.get_by_role("button", name="Propose a move to").click()
        press(page, "Approve plan 2")
        confirm(page, "Roll out")
        expect(page.locator("#rollout")).to_be_visible()
        served.run(settled)
        measured = served.get("rollout")["measured"]
        rates = (
            measured["before"]["router_mbps"],
            measured["predicted_router_mbps"],
            measured["after"]["router_mbps"],
        )
        cells = page.locator("#rollout tbody tr").first.locator("td")
        expect(cells).to_have_text(["Mbit/s a router", *(f"{rate:.1f}" for rate in rates)])

        served.wait(300)
        for view, title in {"week": "Routers online", "link/a/b": "Bit rate"}.items():
            page.goto(f"{served.url}/#{view}")
            chart = page.locator(".series", has_text=title)
            expect(chart.locator("line.change")).to_have_text("Rollout of plan 2")
            expect(chart.locator("path:not(.trouble)")).to_have_attribute("d", re.compile(r"^M[^M]+L[^M]+$"))


def test_a_plan_that_was_undone_stays_in_sight_on_a_phone(visit):
    world = row()
    for channel in HIGH_BLOCK:
        for ends in ("ab", "bc", "cd"):
            world.impair(*ends, Impairment(channel, distortion_db=32))
    with Served(wait(settled(approved(world)), 10)) as served:
        page = visit(served.url, **PHONE)
        expect(page.locator("#rollout h2")).to_contain_text("Revert")
        expect(page.locator("#last-plan")).to_contain_text("of the rate that was predicted")
        expect(page.locator("#last-plan tbody tr").first).to_contain_text("Mbit/s a router")
        for view in ("plan", "week"):
            page.goto(f"{served.url}/#{view}")
            expect(page.locator("#page .tag", has_text="measured worse")).to_be_visible()
            for box in (page.locator("html"), page.locator("#page"), page.locator("#tabs")):
                assert box.evaluate("box => box.scrollWidth <= box.clientWidth"), view
