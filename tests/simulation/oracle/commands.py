"""One press runs a command at most once, and once if it was answered as done."""

from collections import defaultdict

from tests.simulation.layout import Kind
from tests.simulation.oracle import bounds, causes
from tests.simulation.oracle.causes import UNSENT
from tests.simulation.record import Told

RETRY_WINDOW = 10.0
"""For so long after "try again", a repeat is tried."""
FINAL = "04"


def check(record, verdict):
    for point, requests, effects in causes.by_point(record, Kind.COMMAND, Kind.ACTION):
        if point.name == "upload_firmware":  # its effect comes at its end
            continue
        presses = defaultdict(list)
        for request in requests:
            presses[request.wish].append(request)
        wishes_of = {e: _wishes(record, verdict, e, requests, presses) for e in effects}
        for effect in _unmatched({e: wishes for e, wishes in wishes_of.items() if wishes}):
            first = presses[wishes_of[effect][0]][0]
            rule = _twice(record, presses[first.wish], effect)
            verdict.fail(rule, f"{effect}; pressed once: {first}", effect.at)
        _check_done(verdict, presses, effects)
        for repeats in presses.values():
            _check_busy(record, verdict, repeats)


def _wishes(record, verdict, effect, requests, presses):
    """The presses that may have caused it."""
    asked = causes.before(record, effect, requests)
    found, broken = [], ("not asked for", str(effect), effect.at)
    if asked:
        found, broken = causes.possible_causes(record, effect, asked)
    sent = [request for request in found if request.told not in UNSENT]
    if found and not sent:
        broken = "refused, but applied", f"{effect}; {found[-1]}", effect.at
    wishes = {request.wish: _refusal(presses[request.wish], effect) for request in sent}
    if wishes and all(wishes.values()):
        broken = "a refused command ran later", f"{effect}; {wishes.popitem()[1]}", effect.at
    if broken:
        verdict.fail(*broken)
        return []
    return [wish for wish, refusal in wishes.items() if not refusal]


def _twice(record, repeats, effect):
    if repeats[0].via != "Modbus":
        return "a command ran twice under one key"
    edited = any(reload.overlaps(repeats[0].arrived, effect.at) for reload in record.reloads)
    return "a command ran twice across a reload" if edited else "a command ran twice"


def _refusal(repeats, effect):
    return next((r for r in repeats if r.answer == FINAL and r.answered < effect.sent), None)


def _check_done(verdict, presses, effects):
    done = {}
    for repeats in presses.values():
        if request := next((r for r in repeats if r.told is Told.DONE), None):
            done[request] = [e for e in effects if repeats[0].arrived <= e.at <= request.answered]
    for request in _unmatched(done):
        verdict.fail("done, but not run", f"{request.device} {request}", request.answered)


def _check_busy(record, verdict, repeats):
    busy = []
    for request in repeats:
        if request.told is Told.DONE:  # over RTU, a later "busy" tests the link for an echo
            return
        if request.answer != "06":
            continue
        busy.append(request)
        # A repeat that comes while the last try is under way shares its answer.
        allowed = bounds.of(record, request.device)
        last_try = allowed.deadline(request.device, busy[0].arrived, request.arrived)
        late = request.arrived > busy[0].answered + RETRY_WINDOW + last_try + allowed.begun
        stalled = record.troubles(busy[0].arrived, request.answered, kinds=("freeze", "down"))
        if late and not stalled:
            detail = f"{request.device} {request}; first {busy[0]}"
            verdict.fail("told to try again for ever", detail, request.answered)
            return


def _unmatched(choices):
    """The keys that are left over when each gets a choice of its own."""
    owner = {}

    def place(key, tried):
        for choice in choices[key]:
            if choice not in tried:
                tried.add(choice)
                if choice not in owner or place(owner[choice], tried):
                    owner[choice] = key
                    return True
        return False

    return [key for key in choices if not place(key, set())]
