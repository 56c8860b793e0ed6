"""Which routers belong to the mesh, and under which names: forgetting and renaming."""

import logging
from itertools import pairwise

from scipy.cluster.hierarchy import DisjointSet

from meshtune.daemon.execution.supervisor import Supervisor
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.renaming import rename_router
from meshtune.daemon.storage.journal import Journal
from meshtune.errors import OperationError
from meshtune.text import listed, no_such_node, quoted
from meshtune_agent.common.protocol import NAME_PATTERN, NAME_RULE, Report, Status

# How long an order to forget waits for the router to stop reporting. A later outage must not trigger it.
LEAVE_WITHIN_S = 3600.0
_MOST_FORGOTTEN = 1000


class Membership:
    """Forgets and renames routers, and translates between a router's name and its agent's login.

    A renamed router keeps its login, so nothing on the router changes, and it cannot lose the broker.
    """

    def __init__(self, mesh: MeshState, journal: Journal, supervisor: Supervisor) -> None:
        self._mesh = mesh
        self._routers = mesh.inventory.routers
        self._journal = journal
        self._desired = journal.desired_state
        self._supervisor = supervisor
        self._names = {login: name for name, login in self._desired.logins.items()}
        self._clashing: set[str] = set()
        for node, macs in self._desired.forgotten.items():
            mesh.forgotten.add(node)
            mesh.unmanaged_peers.retired.update(macs)

    def login_of(self, node: str) -> str:
        return self._desired.logins.get(node, node)

    def name_of(self, login: str) -> str:
        return self._names.get(login, login)

    def known(self, name: str) -> str:
        """The router with this name or login. Raises OperationError if there is none."""
        node = name if name in self._routers else self.name_of(name)
        if node not in self._routers:
            raise OperationError(no_such_node(name, self._routers))
        return node

    def sender(self, login: str, message: Report | Status) -> str | None:
        """The router that sent a message. None if its login is the name of another router."""
        if login in self._desired.logins and login not in self._names:
            owners = self._mesh.inventory.node_of_mac
            if not isinstance(message, Report):
                return None
            if all(owners.get(info.mac) != login for info in message.radios):
                self._note_clash(login)
                return None
            self._set_login(login, login)  # it has been enrolled again, under its new name
            self._journal.save()
        node = self.name_of(login)
        if node in self._desired.forgotten and isinstance(message, Report):
            self._mesh.unmanaged_peers.retired.difference_update(self._desired.forgotten.pop(node))
            self._journal.save()
        return node

    def forget(self, name: str, now_s: float) -> str:
        """Returns what to tell the operator."""
        node = self.known(name)
        if dependants := self._dependants(node, now_s):
            raise OperationError(
                f"{node} is the only path of {listed(dependants)}, and plans must go on protecting it; "
                "give them another link, or switch it off first"
            )
        if self._routers[node].online(now_s):
            self._desired.leaving[node] = self._journal.wall_clock() + LEAVE_WITHIN_S
            self._journal.save()
            text = f"{node} still reports. It will be forgotten if it stops within an hour."
            self._journal.note("leaving", text)
            return f"{text} Switch it off, stop its agent, or revoke its login."
        is_peered = node in self._mesh.forwarding(now_s)
        self._forget(node, f"{node} is forgotten.", now_s)
        kept = is_peered and self._mesh.config.links.keep_strangers
        return f"{node} is forgotten." + (
            " Its radios are still peered, so its neighbours keep a channel for it until it is switched off."
            if kept
            else ""
        )

    def rename(self, name: str, new: str, now_s: float) -> None:
        old = self.known(name)
        if not NAME_PATTERN.fullmatch(new):
            raise OperationError(f"the name {quoted(new)} must be {NAME_RULE}")
        if new in self._routers or self._names.get(new, old) != old:
            raise OperationError(f"{new} is already the name or the login of a router")
        for key, names in self._mesh.config.named_routers().items():
            if old in names and new not in names:
                raise OperationError(
                    f"{key} in the controller's config names {old}; add the same for {new}, "
                    "restart the controller, and rename it then"
                )
        login = self.login_of(old)
        rename_router(self._mesh, old, new)
        self._carry_over(old, new)
        self._set_login(new, login)
        self._journal.save()
        self._journal.save_mesh(self._mesh, now_s)
        self._journal.note("renamed", f"{old} is now called {new}.")

    def review(self, now_s: float) -> None:
        supervisor = self._supervisor
        if not supervisor.active:
            for node in self._mesh.forget_expired(now_s):
                self._drop_records(node, ())
                self._journal.save()
                self._journal.note("forgotten", f"{node} has been away too long, and is forgotten.")
            self._see_off(now_s)
        if not supervisor.in_a_wave:
            for old, new in self._mesh.take_renamed(now_s).items():
                self._carry_over(old, new)
                self._journal.save()
                self._journal.note("renamed", f"{old} now reports as {new}.")

    def _see_off(self, now_s: float) -> None:
        for node, until in list(self._desired.leaving.items()):
            if node not in self._routers or self._journal.wall_clock() > until:
                del self._desired.leaving[node]
                self._journal.save()
                self._journal.note("staying", f"{node} has not left within an hour, so it is kept.")
            elif not self._routers[node].online(now_s) and not self._dependants(node, now_s):
                self._forget(node, f"{node} has stopped reporting, and is forgotten as ordered.", now_s)

    def _dependants(self, node: str, now_s: float) -> list[str]:
        """The routers that report now, and whose every known path leads through this one."""
        mesh = self._mesh
        online = mesh.inventory.online(now_s)
        present = online | mesh.forwarding(now_s)
        up = [pair for pair in (*mesh.links.up(online), *mesh.cables()) if present.issuperset(pair)]
        gateways = sorted(mesh.gateways() & present)

        def joined(left_out: str | None) -> set[str]:
            parts, exits = DisjointSet(present), [each for each in gateways if each != left_out]
            for pair in (*up, *pairwise(exits)):
                if left_out not in pair:
                    parts.merge(*pair)
            if gateways:
                return set(parts.subset(exits[0])) if exits else set()
            return set(max(parts.subsets(), key=len, default=()))

        return sorted((joined(None) - joined(node) - {node}) & online)

    def _forget(self, node: str, text: str, now_s: float) -> None:
        macs = tuple(info.mac for info in self._routers[node].report.radios)
        peers = [other for other, each in self._routers.items() if node in each.peers and each.online(now_s)]
        self._mesh.forget(node)
        for peer in peers:  # its peerings are protected from this moment, and not only from the next reports
            self._mesh.unmanaged_peers.take(peer, self._routers[peer].report, now_s)
        self._drop_records(node, macs)
        self._journal.save()
        self._journal.save_mesh(self._mesh, now_s)
        self._journal.note("forgotten", text)

    def _carry_over(self, old: str, new: str) -> None:
        desired = self._desired
        if old in desired.locks:
            desired.locks[new] = desired.locks[old]
        # Or its last change would look like one that the database has never given.
        desired.issued[new] = max(desired.issued.get(old, 0), self._routers[new].status.change)
        desired.forgotten.pop(new, None)
        self._supervisor.rename(old, new)
        self._drop_records(old, ())
        self._journal.rename_samples(old, new)

    def _drop_records(self, node: str, macs: tuple[str, ...]) -> None:
        desired = self._desired
        for records in (desired.target, desired.previous, desired.locks, desired.leaving):
            if records:
                records.pop(node, None)
        self._set_login(node, node)
        self._mesh.unmanaged_peers.retired.update(macs)
        desired.forgotten[node] = macs
        for oldest in list(desired.forgotten)[:-_MOST_FORGOTTEN]:
            del desired.forgotten[oldest]

    def _set_login(self, node: str, login: str) -> None:
        self._names.pop(self._desired.logins.pop(node, ""), None)
        if login != node:
            self._desired.logins[node], self._names[login] = login, node

    def _note_clash(self, login: str) -> None:
        if login not in self._clashing:
            self._clashing.add(login)
            text = f"A new router reports as {login}. It is ignored until the other {login} is renamed."
            self._journal.note("name-taken", text, level=logging.WARNING)
