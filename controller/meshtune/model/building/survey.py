"""What a file says about a mesh, before missing values are estimated. Every reader makes a SiteSurvey."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, get_args

from meshtune.defaults import DEFAULT_UPLOAD_SHARE, Objective
from meshtune.errors import InputError
from meshtune.model.hardware import Radio
from meshtune.model.mesh import MeasuredRate
from meshtune.model.network import DEFAULT_SINR_THRESHOLD_DB
from meshtune.model.propagation import TABLE_I, PathLoss
from meshtune.text import counted, quoted
from meshtune_agent.common.channels import Band
from meshtune_agent.common.levels import NOISE_FLOOR_DBM, WEAKEST_READING_DBM
from meshtune_agent.common.protocol import Routing

MAX_NODES = 10_000  # scoring a plan counts the interference of every pair
MAX_LINKS = 250_000
MAX_PAIRS = 2_000_000
MAX_NAME_LENGTH = 200
MAX_COORDINATE_M = 1e8


# Where a missing signal strength may come from, in order of preference.
Estimate = Literal["reverse", "bands", "positions", "topology"]
ALL_ESTIMATES: tuple[Estimate, ...] = get_args(Estimate)

Pair = tuple[int, int]  # sender and receiver, by their order in `SiteSurvey.routers`
# The same with the name of the radio at each end, where it is known.
RadioPair = tuple[tuple[int, str | None], tuple[int, str | None]]


@dataclass
class SurveyedRouter:
    id: str
    name: str | None = None  # a display name, if the id is not readable
    radios: int | tuple[Radio, ...] | None = None
    position: tuple[float, float] | None = None  # metres
    gateway: bool = False
    demand: float = 1.0
    outdoor: bool = False
    unknown_widths: frozenset[str] = frozenset()  # the radios whose greatest width is not given
    known_standards: frozenset[str] = frozenset()  # those of them whose standard is known all the same
    floor_dbm: float | None = None  # the noise on channels that have no figure; None: the site's
    noise_dbm: dict[int, float] = field(default_factory=dict)  # by channel
    busy_share: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class ListedLink:
    ends: Pair
    weight: float = 1.0
    bands: frozenset[Band] | None = None  # None: all of them


@dataclass
class SiteSurvey:
    """Collects the routers, readings and links that a reader finds, and limits their number."""

    kind: str  # such as "RSS table"
    routers: list[SurveyedRouter] = field(default_factory=list)
    index: dict[str, int] = field(default_factory=dict)
    # Under None are the readings that name no band, and so hold for all.
    samples_dbm: dict[Band | None, dict[Pair, list[float]]] = field(default_factory=dict)
    radio_samples_dbm: dict[Band | None, dict[RadioPair, list[float]]] = field(default_factory=dict)
    peered: set[Pair] = field(default_factory=set)  # known to peer today, lower index first
    # If the file lists every peering: the pairs, lower index first, that can peer besides `links`.
    peerings: dict[Band, set[Pair]] | None = None
    cables: set[Pair] = field(default_factory=set)
    bit_rates: list[MeasuredRate] = field(default_factory=list)  # the latest last
    keep_weak_links: bool = True  # add the peerings that the mesh depends on today to the links
    links: dict[Pair, ListedLink] | None = None  # None: the threshold decides
    links_work: bool = False  # the links were seen in use, whatever a model says of their length
    estimates: tuple[Estimate, ...] = ALL_ESTIMATES
    path_loss: PathLoss = TABLE_I
    path_loss_is_a_guess: bool = False  # the format has no way to state it
    channels: tuple[int, ...] | None = None
    own_bands: frozenset[Band] = frozenset()  # those of the file's own channels, whatever options say
    lists_primaries: bool = False  # `channels` holds primary channels, and not all that they cover
    width_mhz: int | None = None
    choose_widths: bool = False
    objective: Objective | None = None
    radios_are_known: bool = False
    radios_are_inferred: bool = False  # from the links and the routers' models, so options replace them
    move_access_points: bool = False
    country: str | None = None  # its rules bind each radio that has no `regulations` of its own
    routing: Routing = "airtime"
    upload_share: float = DEFAULT_UPLOAD_SHARE
    link_threshold_dbm: float | None = None
    noise_dbm: float = NOISE_FLOOR_DBM
    sinr_threshold_db: float = DEFAULT_SINR_THRESHOLD_DB
    notes: list[str] = field(default_factory=list)
    _skipped: Counter[tuple[str, str]] = field(default_factory=Counter)
    _first_skipped: dict[tuple[str, str], str] = field(default_factory=dict)

    def add_router(self, router: SurveyedRouter, place: str) -> None:
        router.id = clean_name(router.id)
        if not 0 < len(router.id) <= MAX_NAME_LENGTH:
            raise InputError(f"{place}: a node needs a name of 1 to {MAX_NAME_LENGTH} characters")
        if router.id in self.index:
            raise InputError(f"{place}: node {quoted(router.id)} is listed twice")
        if router.position and max(map(abs, router.position)) > MAX_COORDINATE_M:
            raise InputError(f"{place}: x and y must be within {MAX_COORDINATE_M:,.0f} m of the origin")
        if len(self.routers) == MAX_NODES:
            raise InputError(f"{place}: more than the limit of {MAX_NODES:,} nodes")
        self.index[router.id] = len(self.routers)
        self.routers.append(router)

    def add_reading(
        self,
        pair: Pair,
        rss_dbm: float,
        place: str,
        band: Band | None = None,
        weakest_dbm: float = WEAKEST_READING_DBM,
        radios: tuple[str | None, str | None] = (None, None),
    ) -> None:
        if pair[0] == pair[1]:
            self.skip("of a node by itself", place)
        elif not weakest_dbm <= rss_dbm < 0:
            self.skip(f"that cannot be real (not below 0 dBm, or below {weakest_dbm:g})", place)
        else:
            unnamed, named = self.samples_dbm.setdefault(band, {}), self.radio_samples_dbm.get(band, {})
            if any(radios):
                self.radio_samples_dbm[band] = named
                named.setdefault(((pair[0], radios[0]), (pair[1], radios[1])), []).append(rss_dbm)
            else:
                unnamed.setdefault(pair, []).append(rss_dbm)
            if len(unnamed) + len(named) > MAX_PAIRS:
                raise InputError(f"{place}: more than the limit of {MAX_PAIRS:,} measured pairs")

    def add_link(self, link: ListedLink, place: str) -> ListedLink:
        """Returns the link as kept: a pair listed again, either way round, stays as it was first listed."""
        if self.links is None:
            self.links = {}
        if len(self.links) == MAX_LINKS:
            raise InputError(f"{place}: more than the limit of {MAX_LINKS:,} links")
        return self.links.setdefault((min(link.ends), max(link.ends)), link)

    def missed_in(self, band: Band, pair: Pair) -> bool:
        """Whether the pair was heard in another band, but not in this one, though it was surveyed too."""
        heard = {where for where, read in self.samples_dbm.items() if pair in read or pair[::-1] in read}
        return band in self.samples_dbm and bool(heard) and heard.isdisjoint({band, None})

    def skip(self, why: str, place: str, what: str = "reading") -> None:
        self._skipped[what, why] += 1
        self._first_skipped.setdefault((what, why), place)

    def skipped(self) -> list[str]:
        return [
            f"Skipped {counted(count, what)} {why}, "
            f"{'at' if count == 1 else 'first at'} {self._first_skipped[what, why]}."
            for (what, why), count in self._skipped.items()
        ]


@lru_cache(maxsize=1 << 16)
def clean_name(name: str) -> str:
    """Normalise a name, so that names which look the same are equal.

    macOS saves accents apart from letters.
    """
    return unicodedata.normalize("NFC", name.replace("\u200b", "").replace("\xa0", " ").strip())


def natural_order(name: str) -> tuple[str, str]:
    """A sort key that puts n2 before n10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
