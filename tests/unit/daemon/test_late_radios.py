"""What the controller makes of a router that reports before its radios are up."""

from dataclasses import replace

import pytest

from tests.unit.daemon.worlds import alter_reports, chain, history, on_air, until, wait, world_of


@pytest.mark.parametrize("radios_up", [0, 1])
def test_a_router_whose_radios_are_still_starting_sets_off_no_change(radios_up):
    world = world_of(chain("abc"), mode="auto")
    until(world, lambda: any(") confirmed." in line for line in history(world)))
    planned, until_s = on_air(wait(world, 200)), world.now_s + 40

    def booting(node, report):
        if node != "b" or world.now_s > until_s:
            return report
        radios = report.radios[:radios_up]
        status = replace(report.status, radios={radio.name: radio.setting for radio in radios})
        return replace(report, radios=radios, status=status)

    wait(alter_reports(world, booting), 400)
    assert on_air(world) == planned
    assert sum(") confirmed." in line for line in history(world)) == 1
