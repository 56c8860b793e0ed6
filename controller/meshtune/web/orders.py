"""The API's actions. Every handler is `async`, because the controller belongs to the event loop."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated
from urllib.parse import unquote

from fastapi import APIRouter, Depends, Query, Request, Response

from meshtune.daemon.controller import Controller
from meshtune.daemon.replanning.proposals import Proposal
from meshtune.daemon.storage.backups import pack
from meshtune.errors import OperationError
from meshtune.web import schema
from meshtune.web.address import OPERATOR_HEADER
from meshtune.web.api import REFUSED
from meshtune.web.controller_view import ControllerView

_LONGEST_OPERATOR = 64
_ARCHIVE = {"content": {"application/gzip": {"schema": {"type": "string", "format": "binary"}}}}


async def _operator(request: Request) -> str:
    """Who gave an order. The name is the client's own word; only the address is observed."""
    name = unquote(request.headers.get(OPERATOR_HEADER, ""))[:_LONGEST_OPERATOR].strip() or "an API client"
    return f"{name} from {request.client.host}" if request.client else name


Operator = Annotated[str, Depends(_operator)]


@contextmanager
def _order(controller: Controller, operator: str) -> Iterator[None]:
    """An order that could not be stored is refused before it has any effect."""
    controller.journal.retry()
    if controller.journal.fault:
        raise OperationError(f"{controller.journal.fault}, so nothing was changed")
    with controller.journal.ordered_by(operator):
        yield


def rollout_orders(controller: Controller, view: ControllerView, clock: Callable[[], float]) -> APIRouter:
    routes = APIRouter(tags=["Actions"], responses=REFUSED)

    @routes.post("/plans/{plan}/approve")
    async def approve(plan: int, operator: Operator) -> schema.Done:
        """Roll out the proposed plan, provided that it is still this one and still fits the mesh."""
        with _order(controller, operator):
            controller.approve(clock(), plan)
        return schema.Done(message=f"Plan {plan} approved, and rolling out.")

    @routes.post("/plans/{plan}/reject")
    async def reject(plan: int, operator: Operator) -> schema.Done:
        """Drop the proposed plan. No other is proposed for the minimum interval, unless a link is down."""
        with _order(controller, operator):
            controller.reject(clock(), plan)
        return schema.Done(message=f"Plan {plan} rejected.")

    @routes.post("/rollback")
    async def rollback(
        operator: Operator,
        rollout: Annotated[int | None, Query(description="Refuse unless this is the latest rollout.")] = None,
    ) -> schema.Done:
        """Return to the channels from before the last plan, stopping it if it is under way."""
        if rollout is not None and (latest := view.rollout_summary()) and latest.id != rollout:
            raise OperationError(f"rollout {rollout} is not the latest; rollout {latest.id} is")
        with _order(controller, operator):
            controller.rollback(clock())
        return schema.Done(message="Rolling back to the earlier channels.")

    @routes.post("/pause")
    async def pause(operator: Operator) -> schema.Done:
        """Move no more radios. A wave that is under way is seen through."""
        with controller.journal.ordered_by(operator):  # stopping must work even with a full disk
            controller.pause()
        fault = controller.journal.fault
        unsaved = f" But {fault}, so a restart would end the pause." if fault else ""
        return schema.Done(message=f"Paused. A wave that is under way finishes; no other begins.{unsaved}")

    @routes.post("/resume")
    async def resume(operator: Operator) -> schema.Done:
        """End a pause, and let auto mode act again after a rollback."""
        with _order(controller, operator):
            controller.resume()
        return schema.Done(message="Resumed.")

    return routes


def daily_orders(controller: Controller, view: ControllerView, clock: Callable[[], float]) -> APIRouter:
    routes = APIRouter(tags=["Actions"], responses=REFUSED)
    one_at_a_time = asyncio.Lock()  # two locks that each pass alone may fail together

    @routes.post("/routers/{node}/forget")
    async def forget(node: str, operator: Operator) -> schema.Done:
        """Drop a router and its links. One that still reports is dropped if it stops within an hour."""
        with _order(controller, operator):
            return done(controller.tasks.forget(node, clock()))

    @routes.post("/routers/{node}/rename")
    async def rename(node: str, to: str, operator: Operator) -> schema.Done:
        """Give a router another name. Its agent keeps its login."""
        with _order(controller, operator):
            controller.tasks.rename(node, to, clock())
        return done(f"{node} is now called {to}. Nothing needs to change on the router.")

    @routes.post("/routers/{node}/radios/{radio}/lock")
    async def lock(node: str, radio: str, operator: Operator, channel: int | None = None) -> schema.Done:
        """Hold a radio on a channel, by default its present one. Refused if no plan then keeps every link."""
        async with one_at_a_time:
            checked = await asyncio.to_thread(controller.tasks.lock_trial(node, radio, channel, clock()))
            with _order(controller, operator):
                return done(controller.tasks.lock(node, radio, checked, clock()))

    @routes.post("/routers/{node}/radios/{radio}/unlock")
    async def unlock(node: str, radio: str, operator: Operator) -> schema.Done:
        """Let plans move a locked radio again."""
        with _order(controller, operator):
            return done(controller.tasks.unlock(node, radio, clock()))

    @routes.post("/replan")
    async def replan(operator: Operator) -> schema.Done:
        """Withdraw any proposal, end the wait after a rejection, and plan now."""
        with _order(controller, operator):
            controller.tasks.replan(clock())
        return done("Planning now. `meshtune status` shows the result.")

    @routes.post("/proposal")
    async def propose(plan: schema.EditedPlan, operator: Operator) -> schema.Proposal:
        """Check a plan of your own, and make it the proposal. It waits for approval, also in auto mode."""
        wishes = [(node.id, r.name, r.channel, r.width_mhz) for node in plan.nodes for r in node.radios]
        return await offer(lambda: controller.tasks.plan_trial(wishes, clock()), operator)

    @routes.post("/links/{a}/{b}/move")
    async def move_link(a: str, b: str, channel: int, operator: Operator) -> schema.Proposal:
        """Propose a plan that has this link on this channel. It waits for approval, also in auto mode."""
        return await offer(lambda: controller.tasks.link_trial(a, b, channel, clock()), operator)

    @routes.post("/backup", response_class=Response, responses={200: _ARCHIVE})
    async def backup() -> Response:
        """A backup of the database, for `meshtune restore`. Keys and configs never leave over HTTP."""
        async with one_at_a_time:
            controller.save(clock())
            members = {"database": (controller.journal.database.as_bytes(), 0o640)}
            return Response(await asyncio.to_thread(pack, members), media_type="application/gzip")

    async def offer(prepare: Callable[[], Callable[[], Proposal]], operator: str) -> schema.Proposal:
        async with one_at_a_time:
            checked = await asyncio.to_thread(prepare())
            with _order(controller, operator):
                controller.tasks.propose(checked, clock())
        if proposal := await view.proposal():
            return proposal
        raise OperationError("the plan was withdrawn at once; `meshtune history` says why")

    def done(message: str) -> schema.Done:
        view.expire()  # so that the next listing shows the change
        return schema.Done(message=message)

    return routes
