"""What all handlers have in common: reading a request, and the form of answers and errors."""

import asyncio
import json
import logging
import re
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ConfigDict, ValidationError

from gateway.core.callers import Result
from gateway.core.pacing import paced
from gateway.status import Outcome
from gateway.web.wire import encode_result, left_open

log = logging.getLogger(__name__)
T = TypeVar("T")
B = TypeVar("B", bound=BaseModel)

MAX_BODY = 64 * 1024
BODY_TIMEOUT = 60.0
CHUNK = 16 * 1024
PAGE = 100
MAX_PAGE = 200
HTTP_STATUS = {
    Outcome.OK: 200,
    Outcome.NOT_PERMITTED: 403,
    Outcome.NOT_WRITABLE: 403,
    Outcome.NOT_SUPPORTED: 404,
    Outcome.REFUSED: 409,
    Outcome.READ_BACK_DIFFERENT: 409,
    Outcome.ABANDONED: 409,
    Outcome.INVALID_VALUE: 422,
    Outcome.WRONG_TYPE: 422,
    Outcome.DRIVER_FAULT: 500,
    Outcome.CORRUPT_REPLY: 502,
    Outcome.BUSY: 503,
    Outcome.LINE_DOWN: 503,
    Outcome.NO_REPLY: 504,
    Outcome.OUTCOME_UNKNOWN: 504,
}
SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "gateway",
}


class ApiError(Exception):
    def __init__(self, status: int, outcome: Outcome, message: str, **headers: str) -> None:
        super().__init__(message)
        self.status, self.result, self.headers = status, Result(outcome, message), headers


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


async def body_of(request: web.Request, model: type[B]) -> B:
    try:
        async with asyncio.timeout(BODY_TIMEOUT):
            return model.model_validate_json(await request.read() or b"{}")
    except TimeoutError:
        raise bad_request("the body did not arrive in time") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "the body"
        raise bad_request(f"{place}: {first['msg']}") from None


def bad_request(message: str) -> ApiError:
    return ApiError(400, Outcome.INVALID_VALUE, message)


def number_in(request: web.Request, key: str, default: int = 0) -> int:
    text = request.query.get(key, str(default))
    if not (text.isdecimal() and len(text) < 19):
        raise bad_request(f"{key} must be a whole number, not {text[:40]!r}")
    return int(text)


async def page(
    request: web.Request,
    key: str,
    items: Sequence[T],
    words: Callable[[T], str],
    view: Callable[[T], Any],
) -> web.Response:
    """The items whose `words` hold each word of `search`, from `offset`, `limit` at most."""
    start, limit = number_in(request, "offset"), min(number_in(request, "limit", PAGE), MAX_PAGE)
    if wanted := request.query.get("search", "").casefold().split()[:8]:
        items = [item async for item in paced(items) if _holds_all(words(item), wanted)]
    return with_list({"total": len(items)}, key, items[start : start + limit], view)


def _holds_all(text: str, words: Sequence[str]) -> bool:
    folded = text.casefold()
    return all(word in folded for word in words)


def with_list(
    fields: dict[str, Any],
    key: str,
    items: Sequence[T],
    view: Callable[[T], Any],
    status: int = 200,
) -> web.Response:
    """`fields`, and under `key` a `view` of each item."""

    def pieces() -> Iterator[str]:
        yield left_open(fields, key)
        for index, item in enumerate(items):
            yield ("," if index else "") + json.dumps(view(item))
        yield "]}"

    return web.Response(body=streamed(pieces()), status=status, content_type="application/json")


async def streamed(pieces: Iterator[str]) -> AsyncIterator[bytes]:
    """A body that holds up no serial line, however long all its pieces take to make."""
    chunk = bytearray()
    async for piece in paced(pieces):
        chunk += piece.encode()
        if len(chunk) >= CHUNK:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)


def answer(result: Result, **more: object) -> web.Response:
    return web.json_response(encode_result(result) | more, status=HTTP_STATUS[result.outcome])


def download(name: str, ending: str) -> dict[str, str]:
    """The headers of a file to save."""
    file = f"{re.sub(r'[^A-Za-z0-9-]', '_', name)}-{datetime.now(UTC):%Y%m%d-%H%M%S}.{ending}"
    return {"Content-Disposition": f'attachment; filename="{file}"'}


@web.middleware
async def errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    headers = {}
    try:
        return await handler(request)
    except ApiError as error:
        status, result, headers = error.status, error.result, error.headers
    except web.HTTPError as error:
        outcome = Outcome.NOT_SUPPORTED if error.status in (404, 405) else Outcome.INVALID_VALUE
        status, result = error.status, Result(outcome, error.text or error.reason)
    except (ConnectionError, web.RequestPayloadError):
        status, result = 400, Result(Outcome.INVALID_VALUE, "the body is incomplete")
    except Exception:
        log.exception("the request %s %s failed", request.method, request.path[:200])
        status, result = 500, Result(Outcome.OUTCOME_UNKNOWN, "the gateway failed; see its log")
    return web.json_response(encode_result(result), status=status, headers=headers)


async def add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(SECURITY_HEADERS)
