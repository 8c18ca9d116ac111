"""The API for a device's settings: save them, compare them with a file, and put them back."""

import asyncio
import contextlib
from collections.abc import Iterator

from aiohttp import web
from pydantic import Field

from gateway.commissioning import ToolError
from gateway.commissioning.backup import file as backup_file
from gateway.commissioning.backup import restore
from gateway.commissioning.backup.restore import Difference
from gateway.commissioning.backup.save import back_up
from gateway.commissioning.device.live_session import LiveSession
from gateway.commissioning.device.session import Target
from gateway.core.callers import OK, Result, overall
from gateway.core.live_device import LiveDevice
from gateway.core.state.audit import AuditEntry
from gateway.core.writes.write_path import Item, check
from gateway.formats.problems import ConfigError
from gateway.status import Outcome
from gateway.translation import Texts
from gateway.web.api import views
from gateway.web.api.devices import DEVICE, MAX_POINTS
from gateway.web.api.jobs import File, alone, permit, with_room
from gateway.web.backend import ARRIVAL, BACKEND, CALLER, device_of, runtime_of
from gateway.web.languages import texts_of
from gateway.web.replies import HTTP_STATUS, ApiError, Body, answer, body_of
from gateway.web.wire import encode, encode_result

routes = web.RouteTableDef()

BUSY_PATIENCE = 120.0
INTERRUPTED = Result(Outcome.ABANDONED, "it was cut short; what was written is not undone")


class Save(Body):
    skip: list[str] = Field([], max_length=MAX_POINTS)


class Compare(Body):
    file: File


class Restore(Compare):
    points: list[str] | None = Field(None, max_length=MAX_POINTS)


class Job:
    """One request's work on one device. It is the tools' Reporter."""

    def __init__(self, request: web.Request) -> None:
        self.notes: list[str] = []
        self.result = INTERRUPTED
        self.texts = texts_of(request)
        self.caller, self.device = request[CALLER], device_of(request)
        self._backend, self._driver = request.app[BACKEND], self.device.driver
        runtime = runtime_of(request)
        session = LiveSession(self._same_unit, self.caller, request[ARRIVAL])
        line = runtime.lines[self.device.line].plan
        self.target = Target(
            runtime.site, line, self.device.plan, lambda *_: contextlib.nullcontext(session)
        )

    def note(self, message: str) -> None:
        self.notes.append(self.texts(message))

    def progress(self, task: str, done: float, total: float) -> None:
        self._backend.progress[self.target.name] = task, int(done), int(total)

    def answer(self, result: Result, **more: object) -> web.Response:
        self.result = result
        told = result._replace(message=self.texts(result.message))
        return answer(told, notes=self.notes, **more)

    async def differences(self, file: File) -> list[Difference]:
        """What the caller may not write is left alone, and says why."""
        saved = await asyncio.to_thread(backup_file.parse, file.content, file.name, self.target)
        found = await restore.compare(self.target, saved, self)
        return [each if each.left_alone else self._as_permitted(each) for each in found]

    def _as_permitted(self, difference: Difference) -> Difference:
        item = Item(self._same_unit(self.target.name), difference.point.name, difference.saved)
        return difference._replace(obstacle=check(self.caller, item).message)

    def _same_unit(self, name: str) -> LiveDevice:
        found = self._backend.runtime.devices.get(name)
        if found is not self.device or found.driver is not self._driver:
            raise ApiError(503, Outcome.BUSY, f"a reload has changed {name} meanwhile")
        return found


@contextlib.contextmanager
def _job(request: web.Request, what: str, file: File | None = None) -> Iterator[Job]:
    """It is audited however it ends."""
    job = Job(request)
    name, backend = job.target.name, request.app[BACKEND]
    try:
        permit(request, f"a {what}")
        with alone(request, f"a backup or restore of {name}"):
            try:
                yield job
            finally:
                backend.progress.pop(name, None)
    except ApiError as error:
        job.result = error.result
        raise
    except ConfigError as error:
        job.result = Result(Outcome.INVALID_VALUE, str(error))
        raise ApiError(422, *job.result) from None
    except ToolError as error:
        lost = job.device.sender.unreachable()
        job.result = Result(Outcome.of(lost) if lost else Outcome.REFUSED, str(error))
        raise ApiError(HTTP_STATUS[job.result.outcome], *job.result) from None
    finally:
        entry = AuditEntry.now(job.caller, name, what, job.result, new=file and file.name)
        backend.runtime.audit.record(entry)


@routes.post(f"{DEVICE}/backup")
async def save(request: web.Request) -> web.Response:
    skip = (await body_of(request, Save)).skip
    with _job(request, "backup") as job:
        text, failure = await back_up(job.target, skip, job)
        return job.answer(Result(Outcome.OK, failure), text=text, incomplete=bool(failure))


@routes.post(f"{DEVICE}/difference")
async def compare(request: web.Request) -> web.Response:
    file = (await body_of(with_room(request), Compare)).file
    with _job(request, "comparison", file) as job:
        found = await job.differences(file)
        return job.answer(OK, differences=[_view(each, job.texts) for each in found])


@routes.post(f"{DEVICE}/restore")
async def put_back(request: web.Request) -> web.Response:
    body = await body_of(with_room(request), Restore)
    with _job(request, "restore", body.file) as job:
        found = await job.differences(body.file)
        wanted = [each for each in found if body.points is None or each.point.name in body.points]
        changes = [each for each in wanted if not each.left_alone]
        failures = await restore.restore(job.target, changes, BUSY_PATIENCE, job)
        results = {each.point.name: failures.get(each.point.name, OK) for each in changes} | {
            each.point.name: Result(Outcome.REFUSED, each.left_alone)
            for each in wanted
            if each.obstacle or (each.left_alone and body.points is not None)
        }
        worst, done = overall(results.values()), len(changes) - len(failures)
        message = f"restored {done} of {len(results)}" + ("" if worst.ok else f"; {worst.message}")
        each = {name: encode_result(result) for name, result in results.items()}
        return job.answer(Result(worst.outcome, message), results=each)


def _view(difference: Difference, texts: Texts) -> views.Json:
    return {
        "point": views.point(difference.point, texts),
        "device": encode(difference.held),
        "backup": encode(difference.saved),
        "left_alone": texts(difference.left_alone.removeprefix("left alone: ")),
    }
