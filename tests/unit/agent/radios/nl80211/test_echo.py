"""What an echo reply carries. tests/radios sends real ones."""

from unittest.mock import Mock

from meshtune_agent.links.echoes import Departure
from meshtune_agent.radios.nl80211.echo import Echo

ROOF, *BARN = (f"02:00:00:00:00:{number:02x}" for number in range(1, 8))


async def test_a_reply_names_the_latest_of_the_radios_former_addresses():
    roof, barn = Echo("mesh0"), Echo("mesh0")
    roof._socket = Mock(sendto=lambda frame, _: barn._take(frame))
    barn._socket = Mock(sendto=lambda frame, _: roof._take(frame))
    roof.listen(ROOF)
    told = []
    for mac in BARN:
        barn.listen(mac)
        barn.listen(mac)
        told.append((await roof.exchange({mac: 1}))[mac].former_macs)
    assert told[:2] == [(), (BARN[0],)]
    assert told[-1] == (BARN[4], BARN[3], BARN[2], BARN[1])


async def test_a_notice_reaches_the_peer_that_it_is_for():
    roof, barn, taken = Echo("mesh0"), Echo("mesh0"), set()
    roof._socket, barn._socket = Mock(sendto=lambda frame, _: barn._take(frame)), Mock()
    roof.listen(ROOF)
    barn.listen(BARN[0])
    barn.on_notice = lambda *notice: taken.add(notice)
    await roof.notify([BARN[0]], Departure(100, to_fallback=True))
    await roof.notify([BARN[1]], Departure(52, to_fallback=False))
    assert taken == {(ROOF, Departure(100, to_fallback=True))}
