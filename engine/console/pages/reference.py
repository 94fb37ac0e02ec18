"""The API's OpenAPI document, and a page made from it."""

from typing import Any

from fastapi import APIRouter, Request, Response

from engine.console.access import AsClient
from engine.console.rendering import page
from engine.console.site import TheSite

router = APIRouter()

_MOST_EXAMPLES = 10


@router.get("/api")
def reference(visitor: AsClient, request: Request, site: TheSite) -> Response:
    with site.workspace.store.read() as db:
        known = site.catalog(db).indices
    own = [known[name] for name in sorted(filter(visitor.may_see, known))[:_MOST_EXAMPLES]]
    return page(request, "reference.html", paths=request.app.openapi()["paths"], indices=own)


@router.get("/openapi.json")
def document(visitor: AsClient, request: Request) -> Any:
    return request.app.openapi()
