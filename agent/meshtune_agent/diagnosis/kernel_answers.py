"""The kernel's nl80211 answers, as JSON that can be read before it is sent and replayed afterwards.

A message becomes a tree of attribute numbers. Only the attributes that are listed here are kept, so a key or
a name that a later kernel adds cannot slip through. Numbers are written out, because many routers are
big-endian.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from meshtune_agent.diagnosis.pseudonyms import Pseudonyms
from meshtune_agent.radios.nl80211.netlink import Message, unpack_attributes

Leaf = Callable[[bytes, Pseudonyms], Any]  # None leaves the attribute out
Schema = Mapping[int, "Schema | Leaf"]

_ANY = -1
_HEADERS_BYTES = 20  # of netlink and generic netlink

# IEEE 802.11 element IDs. Kept are rates, channel, country, load, mesh configuration, HT and VHT, and of the
# extensions HE and EHT. Vendors' elements may hold a device's name and serial number.
_SSID, _MESH_ID, _EXTENSION = 0, 114, 255
_KEPT_ELEMENTS = (1, 3, 7, 11, 45, 50, 61, 113, 191, 192)
_KEPT_EXTENSIONS = (35, 36, 59, 106, 108)


def _number(data: bytes, _names: Pseudonyms) -> str | None:
    if len(data) in (1, 2, 4, 8):
        return f"u{8 * len(data)} {int.from_bytes(data, sys.byteorder)}"
    return None if data else "flag"


def _octets(data: bytes, _names: Pseudonyms) -> str:
    return f"hex {data.hex()}"


def _left_out(_data: bytes, _names: Pseudonyms) -> None:
    return None


def _address(data: bytes, names: Pseudonyms) -> str:
    return f"mac {names.address(data.hex(':'))}"


def _text(data: bytes, _names: Pseudonyms) -> str:
    return "text " + data.rstrip(b"\0").decode(errors="replace")


def _name(data: bytes, names: Pseudonyms) -> str:
    return "text " + names.name(data.rstrip(b"\0").decode(errors="replace"))


def _elements(data: bytes, names: Pseudonyms) -> list[tuple[int, str]]:
    return [
        (kind, _name(body, names) if kind in (_SSID, _MESH_ID) else _octets(body, names))
        for kind, body in _split(data)
        if kind in (_SSID, _MESH_ID, *_KEPT_ELEMENTS)
        or (kind == _EXTENSION and body and body[0] in _KEPT_EXTENSIONS)
    ]


def _split(data: bytes) -> Iterator[tuple[int, bytes]]:
    while len(data) >= 2 and (end := 2 + data[1]) <= len(data):
        yield data[0], data[2:end]
        data = data[end:]


_NUMBERS: Schema = {_ANY: _number}
# enum nl80211_band_attr: frequencies, HT, VHT, and HE for each type of interface
_BAND: Schema = {
    1: {_ANY: _NUMBERS},
    3: _octets,
    4: _number,
    7: _octets,
    8: _number,
    9: {_ANY: {1: _NUMBERS, 2: _octets, 3: _octets, 4: _octets}},
}
# enum nl80211_sta_info: the rates and each chain's signal are nested
_STATION: Schema = {
    _ANY: _number,
    **dict.fromkeys((8, 14, 25, 26), _NUMBERS),
    **dict.fromkeys((15, 17, 31), _left_out),
}
# enum nl80211_bss: address, frequency, interval, capabilities, elements, signal and age
_BSS: Schema = {1: _address, 6: _elements, **dict.fromkeys((2, 4, 5, 7, 10), _number)}
# enum nl80211_attrs
_MESSAGE: Schema = {
    **dict.fromkeys((1, 3, 5), _number),  # phy, interface index and type
    **dict.fromkeys((38, 98, 159, 160, 161), _number),  # frequency, power, width and centres
    **dict.fromkeys((105, 106, 113, 114, 143, 146), _number),  # antennas, features and the radar region
    4: _name,
    6: _address,
    21: _STATION,
    22: {_ANY: _BAND},
    26: _address,  # a path's next hop
    33: _text,  # the country
    34: {_ANY: _NUMBERS},  # its rules
    35: _NUMBERS,  # mesh parameters
    47: _BSS,
    84: _NUMBERS,  # the survey
    120: {_ANY: {1: {_ANY: {1: _number, 2: _NUMBERS}}, _ANY: _number}},  # the combinations that detect radar
}


def as_json(message: Message, names: Pseudonyms) -> dict[int, Any]:
    body = message.data[message.offset + _HEADERS_BYTES : message.offset + message.length]
    return _tree(bytes(body), _MESSAGE, names)


def _tree(data: bytes, schema: Schema, names: Pseudonyms) -> dict[int, Any]:
    tree = {}
    for kind, body in unpack_attributes(data).items():
        rule = schema.get(kind) or schema.get(_ANY, _left_out)
        if (value := rule(body, names) if callable(rule) else _tree(body, rule, names)) is not None:
            tree[kind] = value
    return tree
