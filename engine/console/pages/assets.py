"""The style sheet, the script and the icon, from the package."""

from importlib.resources import files

from fastapi import APIRouter, HTTPException, Response

router = APIRouter()

_TYPES = {"console.css": "text/css", "console.js": "text/javascript", "icon.svg": "image/svg+xml"}


@router.get("/static/{name}")
def asset(name: str) -> Response:
    if name not in _TYPES:
        raise HTTPException(404)
    content = (files("engine.console") / "static" / name).read_bytes()
    return Response(content, media_type=_TYPES[name], headers={"Cache-Control": "max-age=300"})
