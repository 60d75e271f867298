"""The styles and scripts, all from this installation."""

import functools
import gzip
import re
import zlib
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

from astd_host.reports.pages import SCRIPT_FILE, STYLE_FILE, plotly_file

router = APIRouter(include_in_schema=False)

_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {
    path.name: path for path in (*Path(__file__).with_name("static").iterdir(), SCRIPT_FILE, STYLE_FILE)
}
_FILES["plotly.js"] = plotly_file()


@functools.cache
def static_url(name: str) -> str:
    """Return a file's address. It changes with the file, so that browsers may keep their copy for good."""
    return f"/static/{name}?{zlib.crc32(_FILES[name].read_bytes()):x}"


@functools.cache
def plotly_style_ids() -> list[str]:
    """Return the ids that a page must take, or Plotly adds inline styles, which the policy forbids."""
    adding = rb'getElementById\("(\w+)"\)\)\{\w+ \w+=document.createElement\("style"\)'
    return [found.decode() for found in re.findall(adding, _FILES["plotly.js"].read_bytes())]


@functools.cache
def _compressed(name: str) -> bytes:
    return gzip.compress(_FILES[name].read_bytes(), compresslevel=4)


@router.get("/static/{name}")
def static_file(request: Request, name: str) -> Response:
    if name not in _FILES:
        raise HTTPException(404)
    headers = {"Cache-Control": "private, max-age=31536000, immutable", "Vary": "Accept-Encoding"}
    kind = _TYPES[_FILES[name].suffix]
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(_compressed(name), headers=headers | {"Content-Encoding": "gzip"}, media_type=kind)
    return Response(_FILES[name].read_bytes(), headers=headers, media_type=kind)
