"""Puts a driver's assumptions to the test on one unit, with reads only."""

import contextlib
import statistics
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

from gateway.commissioning.site_text import flow
from gateway.commissioning.verify.report import BlockRead, Checked, Timing, Verdict, Verification
from gateway.config.site import LinePlan
from gateway.core.live_lines import LiveLine
from gateway.formats.sheets import text_of
from southbound import (
    Assumption,
    Block,
    DeviceError,
    Driver,
    Finding,
    LineDown,
    NoReply,
    Pace,
    Record,
    Value,
)
from southbound.blocks import check_measurements
from southbound.identity import SERIAL_NUMBER, same_number
from southbound.settings import Endpoint
from southbound.survey import UnitSurvey

# After this many silent blocks in a row, the unit must show that it is there.
SILENT_RUN = 3
TIMEOUT_MARGIN = 3
LATENCY_MARGIN = 1.5
TIMEOUTS = (0.1, 0.25, 0.5, 1, 1.5, 2, 3, 5, 6, 10, 15, 20, 30, 60)


@contextlib.contextmanager
def surveying(line: LiveLine, name: str) -> Iterator[UnitSurvey]:
    live = next(device for device in line.devices if device.name == name)
    device = next(device for device in line.line.devices if device.driver is live.driver)
    sets_baud = Endpoint.parse(line.plan.port).sets_baud
    with device.survey(live.plan.section.options, sets_baud) as survey:
        yield survey


async def verify(line: LiveLine, name: str) -> Verification:
    """The line must be open. Whether it is polled makes no difference."""
    with surveying(line, name) as unit:
        driver, given = unit.driver, unit.options
        findings = _learnt(next(device.driver for device in line.devices if device.name == name))
        for finding in findings.values():
            unit.adopt(finding.options)
        to_check = [each for each in driver.assumptions if each.name not in findings]
        for assumption in to_check:
            if assumption.for_contact:
                findings[assumption.name] = await _check(unit, assumption)
        silence = await _silence(unit)
        for assumption in to_check:
            if not assumption.for_contact:
                untried = Finding(None, "the device does not answer")
                findings[assumption.name] = untried if silence else await _check(unit, assumption)
        blocks, read = await _read_blocks(unit)
        checked = [
            _judged(each, findings[each.name], given, _shown(unit, each.shows, read))
            for each in driver.assumptions
        ]
        return Verification(
            device=name,
            driver=driver.name,
            line=line.plan.name,
            silence=silence,
            wrong_unit=_wrong_unit(line, name, read),
            assumptions=checked,
            blocks=blocks,
            timing=_timing(unit, line.plan),
        )


def _wrong_unit(line: LiveLine, name: str, read: Record) -> str | None:
    expected = next(each.plan.section.serial_number for each in line.devices if each.name == name)
    number = read.get(SERIAL_NUMBER)
    if expected and number is not None and not same_number(str(number), expected):
        return f"the unit has serial number {number}, not {expected}"
    return None


def readable_blocks(unit: UnitSurvey) -> list[Block]:
    return [block for block in unit.driver.blocks if block.pace is not Pace.NEVER]


def _learnt(running: Driver) -> dict[str, Finding]:
    """What the gateway's own driver has found out. The survey's drivers begin knowing nothing."""
    findings = {}
    for assumption in running.assumptions:
        try:
            if assumption.learnt and (finding := assumption.learnt(running)):
                findings[assumption.name] = finding
        except Exception as bug:
            findings[assumption.name] = Finding(None, f"the check failed: {bug!r}")
    return findings


async def _check(unit: UnitSurvey, assumption: Assumption) -> Finding:
    if assumption.check is None:
        return Finding(None, "")
    try:
        finding = await assumption.check(unit)
        unit.adopt(finding.options)
    except DeviceError as error:
        return Finding(None, f"a read failed: {error}")
    except Exception as bug:  # on an odd reply, which is when the other checks matter most
        return Finding(None, f"the check failed: {bug!r}")
    return finding


async def _silence(unit: UnitSurvey) -> str | None:
    """Why nothing valid comes from the unit, if nothing does."""
    blocks, causes = readable_blocks(unit), []
    for block in (*blocks[:SILENT_RUN], *(each for each in blocks if each.pace is Pace.PUSHED)):
        if not unit.answered:
            try:
                await unit.read(block.name)
            except DeviceError as error:
                causes.append(str(error))
    return None if unit.answered or not causes else causes[0]


async def _read_blocks(unit: UnitSurvey) -> tuple[list[BlockRead], Record]:
    """How each block fared, and all their values."""
    results: list[BlockRead] = []
    found: dict[str, Value | None] = {}
    silent, gone, witness = 0, False, None
    for block in readable_blocks(unit):
        if gone and block.pace is not Pace.PUSHED:
            results.append(BlockRead(name=block.name, result="not tried"))
            continue
        try:
            reading = await unit.read(block.name)
            check_measurements(block, reading)
        except DeviceError as error:
            results.append(BlockRead(name=block.name, result="failed", message=str(error)))
            silent = silent + 1 if isinstance(error, NoReply | LineDown) else 0
            in_doubt = silent > 0 and silent % SILENT_RUN == 0
            gone = in_doubt and not await _is_there(unit, witness)
            continue
        found |= reading.values
        if reading.values and block.pace is not Pace.PUSHED:
            silent, witness = 0, witness or block
        blank = [name for name, value in reading.values.items() if value is None]
        message = f"no value for {', '.join(blank)}" if blank else ""
        results.append(
            BlockRead(name=block.name, result="ok" if reading.values else "absent", message=message)
        )
    return results, found


async def _is_there(unit: UnitSurvey, witness: Block | None) -> bool:
    if witness is None:
        return unit.answered
    unit.forget(witness.name)
    try:
        return await unit.answers(witness.name)
    except DeviceError:
        return False


def _shown(unit: UnitSurvey, patterns: Sequence[str], read: Record) -> dict[str, str]:
    shown = {}
    for name, value in read.items():
        if any(fnmatchcase(name, pattern) for pattern in patterns):
            point = unit.driver.points[name]
            label = point.labels.get(value) if type(value) is int else None
            text = label or f"{text_of(value)} {point.unit}".rstrip()
            shown[name] = "no value" if value is None else text
    return shown


def _judged(
    assumption: Assumption, finding: Finding, given: object, shown: dict[str, str]
) -> Checked:
    changes = {key: new for key, new in finding.options.items() if getattr(given, key) != new}
    verdict: Verdict
    if changes or (finding.holds is False and not finding.options):
        verdict = "fails"
    elif finding.holds is None:
        verdict = "unknown"
    else:
        verdict = "holds" if finding.holds else "mended"
    return Checked(
        name=assumption.name,
        text=assumption.text,
        verdict=verdict,
        seen=finding.seen,
        options=changes,
        mend=f"options: {flow(changes)}" if changes else None,
        symptom=assumption.symptom,
        remedy=assumption.remedy,
        compare=assumption.compare,
        values=shown,
    )


def _timing(unit: UnitSurvey, line: LinePlan) -> Timing | None:
    if not unit.reply_times:
        return None
    whole, waits, late = zip(*unit.reply_times, strict=True)
    settings, own_time = line.settings, unit.driver.timeout
    is_network = Endpoint.parse(line.port).scheme != "serial"
    is_slow = is_network and (settings.latency or TIMEOUT_MARGIN * max(waits) > own_time)
    return Timing(
        replies=len(whole),
        fastest=round(min(whole), 4),
        median=round(statistics.median(whole), 4),
        slowest=round(max(whole), 4),
        late=sum(late),
        timeout=(settings.timeout or own_time) + settings.latency,
        # Never below the driver's own, which allows for writes and for what the maker promises.
        suggested_timeout=max(_rounded_up(TIMEOUT_MARGIN * max(waits)), own_time),
        suggested_latency=_rounded_up(LATENCY_MARGIN * max(waits)) if is_slow else None,
    )


def _rounded_up(seconds: float) -> float:
    return next((step for step in TIMEOUTS if step >= seconds), round(seconds))
