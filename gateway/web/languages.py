"""The language of an answer. Only the console's own header chooses it, since programs that
match messages may well send a browser's `Accept-Language`."""

import json

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.core.alarms.alarms import Alarm
from gateway.translation import ENGLISH, Texts, choose, texts_for
from gateway.web.backend import runtime_of

HEADER = "Gateway-Language"


def texts_of(request: web.Request, device: str | None = None) -> Texts:
    """With the texts of this device, or else of the one in the request's path."""
    live = runtime_of(request).devices.get(device or request.match_info.get("device", ""))
    return texts_for(language_of(request), live.driver if live else None)


def language_of(request: web.Request) -> str:
    return choose([request.headers.get(HEADER)])


def alarm_message(request: web.Request, alarm: Alarm) -> str:
    texts = texts_of(request, alarm.device)
    return texts.find_after(alarm.own_words, alarm.message) or alarm.message


@web.middleware
async def translate_failures(request: web.Request, handler: Handler) -> web.StreamResponse:
    response = await handler(request)
    failed = response.status >= 400 and response.content_type == "application/json"
    if failed and isinstance(response, web.Response) and isinstance(response.body, bytes):
        texts, fields = texts_of(request), json.loads(response.body)
        if texts is not ENGLISH and "message" in fields:
            response.text = json.dumps(fields | {"message": texts(fields["message"])})
    return response
