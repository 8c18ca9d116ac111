"""Whether a Modbus write fires a command. Everything that decides it is in this file.

A PLC rewrites its outputs every scan, and a client asks again when an answer is lost, so most
writes to a command must not fire it. Each value that a request gives to a command goes one way:

1. `decide` finds the command's `State`, and `TABLE` gives the `Step` for the value: 0, the same
   as before, or another. This never waits, so of two requests only one can find a value new.
2. `carry_out` waits for the request's setpoints, has the held words saved, and only then sends.
   A value is thus used up before its command goes, and no crash can make it fire twice.
3. The outcome is kept in an `Attempt`, which answers the repeats.

Command registers and buttons differ only in how long a value is remembered, and for whom:

- A command register holds its value for all clients until it is given another, through reloads
  and restarts. Its state is that of the value's attempt.
- A button remembers a press for the client that made it, until that client has had the answer.
  Presses are never stored, so buttons work on a full disk.

A reload can turn a frame that a PLC has been sending all along into a command. `follow` prevents
that from firing: a new command register holds the value as spent, and a new button as left over.

Requests can overtake each other. The device's `Order`, which guards its setpoints too, keeps an
older value out of a register that has had a newer one, and an older press behind a newer command.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Awaitable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from time import monotonic
from typing import NamedTuple

from gateway.core.callers import Caller, Result, overall
from gateway.core.live_device import LiveDevice
from gateway.core.state.audit import Audit, AuditEntry
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.repeats import MAX_PAUSE
from gateway.core.writes.sender import Results
from gateway.core.writes.write_path import ABANDONED, refuse, write
from gateway.modbus.commands import recent_writes
from gateway.modbus.commands.held_values import HeldValues, value_in
from gateway.modbus.commands.held_words import Attempt, HeldWords
from gateway.modbus.commands.recent_writes import RecentWords
from gateway.modbus.pdu import AnyWrite
from gateway.modbus.registers.requested_values import CommandValue
from gateway.modbus.registers.unit import Field, Unit
from gateway.status import Outcome
from southbound import DeviceError, Value

log = logging.getLogger(__name__)

# For this long after "busy", or after an answer that was lost, a repeat is the client's retry.
RETRY_PERIOD = 10.0
# No hand presses one button this often in a row, each time within this many seconds.
STREAK, STREAK_PAUSE = 20, 1.0


class State(Enum):
    IDLE = auto()  # No value is remembered.
    UNDER_WAY = auto()  # The value has fired, and its answer has not reached the client.
    BUSY = auto()  # Nothing was done, and the client was told to try again.
    SPENT = auto()  # The register's value has had its one attempt.
    OVERTAKEN = auto()  # A press may be retried, but a newer command has gone since.
    LEFT_OVER = auto()  # A PLC may be holding a value from before this was a button.


class Step(Enum):
    NOTHING = auto()
    CLEAR = auto()  # Forget the value.
    FIRE = auto()  # Remember the value, then send the command once.
    RECALL = auto()  # Send nothing, and give the answer of the value's attempt.
    REFUSE = auto()  # Send nothing, and give exception 04.


# fmt: off
TABLE = {
    # It is given:    0             the same value  another value
    State.IDLE:      (Step.NOTHING, Step.FIRE,      Step.FIRE),
    State.UNDER_WAY: (Step.CLEAR,   Step.RECALL,    Step.FIRE),
    State.BUSY:      (Step.CLEAR,   Step.FIRE,      Step.FIRE),
    State.SPENT:     (Step.CLEAR,   Step.RECALL,    Step.FIRE),
    State.OVERTAKEN: (Step.CLEAR,   Step.REFUSE,    Step.FIRE),
    State.LEFT_OVER: (Step.CLEAR,   Step.REFUSE,    Step.FIRE),
}
# fmt: on


def step_for(state: State, remembered: object, given: Value) -> Step:
    return TABLE[state][0 if not given else 1 if given == remembered else 2]


def state_of(attempt: Attempt, now: float) -> State:
    """The state of a command register that holds a value."""
    if attempt.ended:
        return State.UNDER_WAY
    may_retry = attempt.outcome is Outcome.BUSY and now <= attempt.first_ended_at + RETRY_PERIOD
    return State.BUSY if may_retry else State.SPENT


class Origin(NamedTuple):
    caller: Caller
    table: int
    arrival: Arrival


class Decision(NamedTuple):
    given: CommandValue
    step: Step
    attempt: Attempt
    refusal: str = ""


@dataclass(eq=False)
class _LastRequest:
    """The latest request in which one client asked one device for a command."""

    arrival: Arrival
    presses: dict[Hashable, Decision]
    streak: int
    """How often in a row the client has pressed just these buttons."""
    answered_before: float = math.inf
    """An arrival with a lower number came while the request was still unanswered."""
    retry_until: float = -math.inf
    """Set if the answer was lost."""
    released_by: Arrival | None = None
    """The arrival that made one of its presses forgotten."""

    def is_after(self, arrival: Arrival) -> bool:
        """Older frames may wait on a connection that the client has given up, as in a stall."""
        return not arrival.is_newer_than(self.released_by or self.arrival)


class _ButtonMemory:
    """What the buttons of one device remember."""

    def __init__(self) -> None:
        self.requests: dict[str, _LastRequest] = {}
        """By client."""
        self.left_over: dict[Hashable, tuple[Value, float]] = {}
        """By button: a value that a PLC may be holding, and until when that is assumed."""
        self.last_sent: Attempt | None = None


class CommandStateMachine:
    def __init__(self, words: HeldWords, audit: Audit) -> None:
        self._words = words
        self._held = HeldValues(words)
        self._audit = audit
        self._buttons: dict[LiveDevice, _ButtonMemory] = defaultdict(_ButtonMemory)

    def objection(self, arrival: Arrival, commands: Sequence[CommandValue]) -> DeviceError | None:
        """Why the whole request is refused, if one of its registers has had a newer value."""
        for given in commands:
            if error := given.item.device.sender.order.objection(arrival, _for_order(given)):
                return error
        return None

    def decide(
        self, origin: Origin, unit: Unit, request: AnyWrite, commands: Sequence[CommandValue]
    ) -> list[Decision]:
        decisions = []
        for given, words in zip(commands, self._held.split(unit, request, commands), strict=True):
            given.item.device.sender.order.let_through(origin.arrival, _for_order(given))
            if given.field.is_button:
                decision = self._give_left_over(origin, unit, given, words)
                if decision is None or decision.step is Step.CLEAR:  # a 0 ends a press too
                    released = self._give_button(origin.arrival, given)
                    decision = decision or released
            else:
                decision = self._give_register(origin, unit, given, words)
            if decision.step is Step.FIRE:
                decision.attempt.begin()
            decisions.append(decision)
        self._remember_request(origin.arrival, decisions)
        return decisions

    async def carry_out(
        self, origin: Origin, setpoints: Iterable[Awaitable[Results]], decisions: Sequence[Decision]
    ) -> Result:
        """The result of the whole request."""
        # An attempt that ends as busy may be begun again by another request, with a new event.
        begun = {d.attempt: d.attempt.ended for d in decisions if d.step is Step.FIRE}
        try:
            results = [result for answer in setpoints for result in (await answer).values()]
            results += await self._store_and_fire(origin, decisions, overall(results))
        finally:
            for attempt, ended in begun.items():
                if attempt.ended is ended:  # after a bug; repeats must not hang
                    attempt.end(Outcome.OUTCOME_UNKNOWN, monotonic())
        results += [await self._recall(origin, d) for d in decisions if d.step is Step.RECALL]
        results += [_refuse(origin, d) for d in decisions if d.step is Step.REFUSE]
        for device in {d.given.item.device for d in decisions} & self._buttons.keys():
            request = self._buttons[device].requests.get(origin.arrival.client)
            if request and request.arrival is origin.arrival:
                request.answered_before = Arrival.now().number
        return overall(results)

    def answer_lost(self, arrival: Arrival) -> None:
        """The client has not had the answer, so the same request again is its retry."""
        for memory in self._buttons.values():
            request = memory.requests.get(arrival.client)
            if request and request.arrival is arrival:
                request.retry_until = monotonic() + RETRY_PERIOD

    def follow(
        self,
        tables: Mapping[int, Unit],
        devices: Collection[LiveDevice],
        recent: RecentWords,
        recent_before: RecentWords,
    ) -> None:
        """After a reload. `recent` is from today's writers, `recent_before` from the former."""
        meanings = {
            _meaning(table, field)
            for unit, ids in self._held.ids.items()
            for field in unit.commands
            for table in ids
        }
        self._held.follow(tables)
        for unit, ids in self._held.ids.items() if recent else ():
            for field in unit.commands:
                table = max(ids, key=lambda each: recent.get((each, field.address), (0, 0)))
                words = [recent.get((table, address), (0, 0))[1] for address in field.span]
                if field.source.value or not (value := value_in(field, words)):
                    continue
                wire = table, field.address
                new_writer = recent.get(wire) != recent_before.get(wire)
                if not field.is_button:
                    self._held.adopt(unit, table, field, words)
                elif new_writer or _meaning(table, field) not in meanings:
                    self._mark_left_over(field, value)
        self._words.mark_changed_unsaved()
        for removed in self._buttons.keys() - devices:
            del self._buttons[removed]

    def _give_register(
        self, origin: Origin, unit: Unit, given: CommandValue, words: list[int]
    ) -> Decision:
        field, name, held = given.field, given.item.name, given.field.source.value
        attempt = self._held.at(unit, field.address).attempts.get(name, Attempt())
        step = step_for(state_of(attempt, monotonic()) if held else State.IDLE, held, given.number)
        attempts = self._held.give(
            unit, origin.table, field, words, step in (Step.FIRE, Step.CLEAR)
        )
        if given.number != held:  # only the other bits of the word keep their answers
            neighbours = {other.row.point for other in unit.fields_at(field.address)} - {name}
            for outdated in attempts.keys() - neighbours:
                del attempts[outdated]
        if given.number:
            attempt = attempts.setdefault(name, Attempt())
        unit.hold(field, given.number)
        return Decision(given, step, attempt)

    def _give_left_over(
        self, origin: Origin, unit: Unit, given: CommandValue, words: list[int]
    ) -> Decision | None:
        """None unless the button has a value from its time as a register, or from a reload."""
        field, held = given.field, given.field.source.value
        lately, until = self._buttons[given.item.device].left_over.pop(field.key, (0, 0.0))
        if not held and monotonic() >= until:
            return None
        step = step_for(State.LEFT_OVER, held or lately, given.number)
        if held and step is not Step.REFUSE:
            self._held.release(unit, origin.table, field, words)
        elif not held and step is Step.REFUSE:
            self._mark_left_over(field, lately)
        wait = "" if held else ", or nothing for a minute"
        why = f"it was given this before it was a button; write 0 to it once{wait}"
        return Decision(given, step, Attempt(), why)

    def _mark_left_over(self, field: Field, value: Value) -> None:
        assert field.device
        self._buttons[field.device].left_over[field.key] = value, monotonic() + recent_writes.PERIOD

    def _give_button(self, arrival: Arrival, given: CommandValue) -> Decision:
        memory = self._buttons[given.item.device]
        request = memory.requests.get(arrival.client)
        press = request.presses.get(given.field.key) if request else None
        state = _button_state(memory, press, arrival)
        step = step_for(state, (press.given if press else given).number, given.number)
        forgotten = press and step in (Step.CLEAR, Step.REFUSE)
        if request and forgotten and not request.is_after(arrival):
            del request.presses[given.field.key]
            request.released_by = arrival
        attempt = press.attempt if press and step is Step.RECALL else Attempt()
        return Decision(given, step, attempt, "a newer request has gone ahead")

    def _remember_request(self, arrival: Arrival, decisions: Sequence[Decision]) -> None:
        """A request that fires only a register ends the time for a button's retries, too."""
        asked: dict[LiveDevice, dict[Hashable, Decision]] = {}
        for decision in decisions:
            field, device = decision.given.field, decision.given.item.device
            if field.is_button and decision.step in (Step.FIRE, Step.RECALL):
                asked.setdefault(device, {})[field.key] = decision
            elif decision.step is Step.FIRE:
                asked.setdefault(device, {})
        for device, presses in asked.items():
            requests = self._buttons[device].requests
            last, streak = requests.get(arrival.client), 1
            if last and last.is_after(arrival):
                continue
            if last and presses and presses.keys() == last.presses.keys():
                streak += last.streak if arrival.latest - last.arrival.latest < STREAK_PAUSE else 0
            if streak == STREAK:
                log.warning(
                    "%s: %s keeps pressing %s, and each write fires it; a PLC that rewrites its "
                    "outputs needs a row with `trigger` change",
                    *(device.name, arrival.client, next(iter(presses.values())).given.item.name),
                )
            requests[arrival.client] = _LastRequest(arrival, presses, streak)

    async def _store_and_fire(
        self, origin: Origin, decisions: Sequence[Decision], so_far: Result
    ) -> list[Result]:
        firing = [decision for decision in decisions if decision.step is Step.FIRE]
        storing = {
            (origin.table, d.given.field.address) for d in firing if not d.given.field.is_button
        }
        self._words.unsaved |= storing
        # Until the file has been read, a button may have a left-over value that nobody knows of.
        blind = not self._words.loaded and any(d.given.field.is_button for d in firing)
        saved = all(self._words.is_saved((origin.table, d.given.field.address)) for d in decisions)
        trouble = await self._words.save() if blind or not saved else ""
        trouble = trouble or ("the held words were not yet known" if blind else "")
        unstored = Result(Outcome.REFUSED, f"not sent, since it cannot be stored: {trouble}")
        only_repeats = all(decision.step is Step.RECALL for decision in decisions)
        results = [unstored] if trouble and not only_repeats else []
        # The audit log leaves out a cyclic caller's repeats, but each firing must be in it.
        caller = replace(origin.caller, cyclic=False)
        for decision in firing:
            problem = unstored if trouble else None if so_far.ok else ABANDONED
            problem = problem or self._check_order(origin.arrival, decision)
            item = decision.given.item._replace(problem=problem)
            [result] = await write(caller, [item], arrival=origin.arrival)
            # "Try again" is said of the whole request, so its other commands may be tried too.
            again = not trouble and so_far.outcome is Outcome.BUSY
            decision.attempt.end(Outcome.BUSY if again else result.outcome, monotonic())
            so_far = overall([so_far, result])
            results.append(result)
        if storing and not trouble:  # or the outcomes would be unknown after a restart
            self._words.unsaved |= storing
            await self._words.save()
        return results

    def _check_order(self, arrival: Arrival, decision: Decision) -> Result | None:
        """Refuse a press that a newer command has overtaken; else note this as the newest."""
        device, newest = decision.given.item.device, {"a command of the device": arrival.number}
        order = device.sender.order
        if decision.given.field.is_button and (error := order.objection(arrival, newest)):
            return Result.of(error)
        order.let_through(arrival, newest)
        self._buttons[device].last_sent = decision.attempt
        return None

    async def _recall(self, origin: Origin, decision: Decision) -> Result:
        """A repeat after a pause may be meant as a new command, so it is audited as not sent."""
        attempt, (item, field, number) = decision.attempt, decision.given
        if attempt.ended:
            await attempt.ended.wait()
            return Result(attempt.outcome)
        if field.is_button:
            return Result(attempt.outcome)
        news = origin.arrival.earliest - attempt.given_at > MAX_PAUSE
        if attempt.outcome is Outcome.BUSY and state_of(attempt, monotonic()) is State.SPENT:
            attempt.outcome, news = Outcome.REFUSED, True
        attempt.given_at = monotonic()
        cause = f"not sent, since its register holds {number:.10g} already"
        caller, result = origin.caller, Result(attempt.outcome, cause)
        if news:
            log.warning("%s: %s repeats %s: %s", item.device.name, caller.name, item.name, cause)
            self._audit.record(
                AuditEntry.now(caller, item.device.name, item.name, result, new=True)
            )
        return result


def _button_state(memory: _ButtonMemory, press: Decision | None, arrival: Arrival) -> State:
    """The state of a button for one client. `press` is that client's last press of it."""
    request = memory.requests.get(arrival.client)
    if not (request and press):
        return State.OVERTAKEN if request and request.is_after(arrival) else State.IDLE
    if press.attempt.outcome is Outcome.BUSY:
        return State.IDLE
    if arrival.number < request.answered_before:
        return State.UNDER_WAY
    if arrival.earliest > request.retry_until:
        return State.IDLE
    still_newest = any(each.attempt is memory.last_sent for each in request.presses.values())
    return State.UNDER_WAY if still_newest else State.OVERTAKEN


def _refuse(origin: Origin, decision: Decision) -> Result:
    problem = Result(Outcome.REFUSED, f"not sent: {decision.refusal}")
    return overall(refuse(origin.caller, [decision.given.item._replace(problem=problem)]) or ())


def _for_order(given: CommandValue) -> dict[str, Value]:
    """A register's value, under the name by which the device's `Order` knows that register."""
    item, field, number = given
    name = f"{item.name} at {field.noun} {field.address}.{field.row.bit or 0}"
    return {} if field.is_button else {name: number}


def _meaning(table: int, field: Field) -> Hashable:
    """All that decides whether a frame presses a button, and which."""
    return table, field.device, field.key, field.codec.size, field.row.access, field.row.trigger
