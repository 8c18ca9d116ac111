"""The console's files, read once, so that serving them touches no disk."""

from pathlib import Path

from aiohttp import web

routes = web.RouteTableDef()

FOLDER = Path(__file__).with_name("console")
TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
FILES = {
    path.relative_to(FOLDER).as_posix(): (path.read_bytes(), TYPES[path.suffix])
    for path in FOLDER.rglob("*")
    if path.suffix in TYPES
}


@routes.get(r"/{file:(?:(?!api/)[\w/-]+\.(?:html|css|js|svg))?}", name="page")
async def page(request: web.Request) -> web.Response:
    file = FILES.get(request.match_info["file"] or "index.html")
    if file is None:
        raise web.HTTPNotFound
    return web.Response(body=file[0], content_type=file[1], charset="utf-8")
