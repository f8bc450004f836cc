"""Serves the web page: static files that hold no data, so they need no token."""

import hashlib
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

_FOLDER = Path(__file__).parents[1] / "web"

# Our own list: `mimetypes` asks the operating system, and a browser refuses a module of the wrong type.
_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With no policy allowed, the browser refuses every way of turning a string into markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)

_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    # Revalidate each time, so that an upgrade never mixes old modules with new ones.
    "Cache-Control": "no-cache",
}


def add_routes(app: web.Application) -> None:
    """Serves the page at `/` and its files under `/static/`. No request ever reaches the file system."""
    app.router.add_get("/", _serve(_FOLDER / "index.html"))
    for file in sorted(_FOLDER.rglob("*")):
        if file.is_file() and file.suffix != ".html":
            app.router.add_get(f"/static/{file.relative_to(_FOLDER).as_posix()}", _serve(file))


def _serve(file: Path) -> Handler:
    body = file.read_bytes()
    content_type = _CONTENT_TYPES.get(file.suffix, "text/plain")
    etag = hashlib.sha256(body).hexdigest()[:16]
    headers = {**_HEADERS, "ETag": f'"{etag}"'}

    async def handle(request: web.Request) -> web.Response:
        if any(tag.value == etag for tag in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=headers)

    return handle
