"""The console's files, read once, so that serving them touches no disk."""

import json
from pathlib import Path

from aiohttp import web

from gateway.formats import translation_files

routes = web.RouteTableDef()

FOLDER = Path(__file__).with_name("console")
LOCALE = FOLDER / "locale"
TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def _texts(language: str) -> bytes:
    """All the views' translations as one object, keyed as gettext does."""
    texts = {
        f"{entry.context}\x04{entry.text}" if entry.context else entry.text: entry.forms
        for entry in translation_files.read_language(LOCALE, language)
    }
    return json.dumps(texts, ensure_ascii=False).encode()


FILES = {
    path.relative_to(FOLDER).as_posix(): (path.read_bytes(), TYPES[path.suffix])
    for path in FOLDER.rglob("*")
    if path.suffix in TYPES
} | {
    f"locale/{language}.json": (_texts(language), "application/json")
    for language in translation_files.languages(LOCALE)
}


@routes.get(r"/{file:(?:(?!api/)[\w/-]+\.(?:html|css|js|json|svg))?}", name="page")
async def page(request: web.Request) -> web.Response:
    file = FILES.get(request.match_info["file"] or "index.html")
    if file is None:
        raise web.HTTPNotFound
    return web.Response(body=file[0], content_type=file[1], charset="utf-8")
