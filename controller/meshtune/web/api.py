"""What the API can read. Every handler is `async`, because the controller belongs to the event loop."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response

from meshtune.daemon.storage.database import KEPT_EVENTS, KEPT_ROLLOUTS
from meshtune.text import quoted
from meshtune.web import schema
from meshtune.web.controller_view import ControllerView

_MISSING: dict[int | str, dict[str, Any]] = {404: {"model": schema.Problem, "description": "There is none."}}
REFUSED: dict[int | str, dict[str, Any]] = {409: {"model": schema.Problem, "description": "Not now."}}


def readings(view: ControllerView) -> APIRouter:
    routes = APIRouter(tags=["State"])

    @routes.get("/status")
    async def status() -> schema.Status:
        """What the controller is doing, in brief."""
        return await view.status()

    @routes.get("/mesh", response_model=schema.Mesh)
    async def mesh(layout: schema.LayoutName = "positions") -> Response:
        """Every router and link, on the running channels."""
        return _json(await view.mesh_json(layout))

    @routes.get("/routers", response_model=schema.Routers)
    async def routers() -> Response:
        """Every router, with its radios, locks and warnings."""
        return _json(await view.routers_json())

    @routes.get("/links", response_model=schema.Links)
    async def links() -> Response:
        """Every link, with its state and warnings."""
        return _json(await view.links_json())

    @routes.get("/links/{a}/{b}", responses=_MISSING)
    async def link(a: str, b: str) -> schema.LinkDetail:
        """A link's signal both ways, who interferes most, and what would help."""
        if detail := await view.link(a, b):
            return detail
        raise HTTPException(404, f"there is no link between {quoted(a)} and {quoted(b)}")

    @routes.get("/proposal", response_model=schema.Proposal, responses=_MISSING)
    async def proposal() -> Response:
        """The proposed plan, with each radio that it moves."""
        if current := await view.proposal():
            return _json(current.model_dump_json())
        raise HTTPException(404, "no plan is proposed")

    @routes.get("/rollout", response_model=schema.Rollout, responses=_MISSING)
    async def rollout() -> Response:
        """The latest rollout, step by step. Its steps are not kept over a restart."""
        if latest := await view.rollout_json():
            return _json(latest)
        raise HTTPException(404, "nothing has been rolled out yet")

    @routes.get("/rollouts")
    async def rollouts(limit: Annotated[int, Query(ge=1, le=KEPT_ROLLOUTS)] = 20) -> schema.Rollouts:
        """The latest rollouts, each plan with what was measured before and after it."""
        return view.past.rollouts(limit)

    @routes.get("/series")
    async def mesh_series() -> schema.Series[schema.MeshSample]:
        """The whole mesh over the last week."""
        return view.past.of_mesh(view.now())

    @routes.get("/links/{a}/{b}/series")
    async def link_series(a: str, b: str) -> schema.Series[schema.LinkSample]:
        """One link over the last week. It has no samples if there has been no such link."""
        return view.past.of_link(a, b, view.now())

    @routes.get("/history")
    async def history(limit: Annotated[int, Query(ge=1, le=KEPT_EVENTS)] = 100) -> schema.History:
        """What the controller and its operators have done."""
        return view.history(limit)

    @routes.get("/site", response_model=dict[str, Any], responses=REFUSED)
    async def site() -> Response:
        """The measurements as a site file, which `meshtune plan` reads."""
        return _json(await view.site_json())

    @routes.get("/netjson", response_model=dict[str, Any])
    async def netjson() -> Response:
        """The routers and their peered links as a NetJSON NetworkGraph."""
        return _json(await view.graph_json())

    return routes


def _json(text: str) -> Response:
    return Response(text, media_type="application/json")
