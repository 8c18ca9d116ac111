"""The upload of a schedule against literal bytes."""

import pytest

from southbound import InvalidValue, NotTaken, OutcomeUnknown
from southbound.pwm import upload as uploading
from tests.southbound.pwm.transcripts import (
    ACK,
    BEL,
    DONE,
    FAIL,
    GM,
    MANUAL,
    NAK,
    SCHEDULED,
    TEN_CHANNELS,
    connected,
    levels,
    table,
)

SCHEDULE = "6:00;100" + ";25" * 9 + "\n22:30" + ";0" * 10
HEADER = '>> 01 "02" 02 74 64\n'
FIRST = f'>> "0600" 1F {levels("00000", *["07500"] * 9)} 1E C5 5B\n'
SECOND = f'>> "2230" 1F {levels(*["10000"] * 10)} 1E C8 80\n'
ETX, EOT = ">> 03\n", ">> 04\n"
BEGUN = TEN_CHANNELS + HEADER + ACK
RECORDS_SENT = BEGUN + FIRST + ACK + SECOND + ACK + ETX + ACK
SENT = RECORDS_SENT + EOT + ACK
GH = '>> "$GH" 05 35 82\n'
CHECKED = SCHEDULED + GH + '<< "#GH02" 1F "48772" 06 23 3B\n'
STORED = {"records": 2, "checksum": 48772, "checksum_matches": True}


async def upload(device, text=SCHEDULE, progress=None):
    arguments = {"schedule": table(text)}
    [result] = await device.call("schedule.upload", arguments, deadline=30, progress=progress)
    return result


async def test_upload_with_progress():
    steps = []
    async with connected(SENT + CHECKED) as device:
        assert await upload(device, progress=lambda *step: steps.append(step)) == STORED
    assert steps == [(done, 5) for done in range(6)]


@pytest.mark.parametrize(
    "transcript",
    [
        BEGUN
        + (FIRST + NAK) * 9
        + FIRST
        + ACK
        + SECOND
        + NAK
        + SECOND
        + ACK
        + ETX
        + ACK
        + EOT
        + ACK,
        TEN_CHANNELS + HEADER + BEL + DONE + SENT,
        RECORDS_SENT + EOT + BEL + EOT + ACK,
        SENT + (GM + BEL) * 3 + MANUAL,
        RECORDS_SENT + (EOT + NAK) * 10,
    ],
    ids=["damaged records", "busy at first", "busy at the end", "slow start", "EOT unconfirmed"],
)
async def test_upload_overcomes(transcript, monkeypatch):
    monkeypatch.setattr(uploading, "GIVING_UP", 30)
    async with connected(transcript + CHECKED) as device:
        assert await upload(device) == STORED


@pytest.mark.parametrize(
    ("transcript", "message"),
    [
        (BEGUN + (FIRST + NAK) * 10, "record 1 arrived damaged 10 times.*lights off"),
        (BEGUN + FIRST + ACK + SECOND + FAIL, "record 2 was refused.*lights off"),
        (RECORDS_SENT + EOT + FAIL + MANUAL, "end of the file was refused"),
        (SENT + SCHEDULED + GH + '<< "#GH03" 1F "48772" 06 64 E8', "holds 3 records, not the 2"),
    ],
    ids=["NAK", "FAIL", "EOT", "count"],
)
async def test_upload_fails(transcript, message):
    async with connected(transcript) as device:
        with pytest.raises(NotTaken, match=message):
            await upload(device)


async def test_a_late_bel_means_that_the_controller_gave_up(monkeypatch):
    monkeypatch.setattr(uploading, "GIVING_UP", 0.05)
    async with connected(BEGUN + FIRST + ".. 0.1\n" + BEL) as device:
        with pytest.raises(NotTaken, match="timed out at record 1"):
            await upload(device)


async def test_a_record_with_a_damaged_reply_is_not_sent_again():
    async with connected(BEGUN + FIRST + "<< 06 81 37", timeout=1, retries=2) as device:
        with pytest.raises(OutcomeUnknown, match=r"record 1 .* lights may be off"):
            await upload(device)


async def test_another_checksum_is_only_a_warning(caplog):
    async with connected(SENT + SCHEDULED + GH + '<< "#GH02" 1F "00001" 06 A6 59') as device:
        assert await upload(device) == {"records": 2, "checksum": 1, "checksum_matches": False}
    assert "checksum 1, not 48772" in caplog.text


async def test_a_bad_last_row_stops_the_upload_before_its_first_byte():
    async with connected(TEN_CHANNELS) as device:
        with pytest.raises(InvalidValue, match="row 3: channel 10"):
            await upload(device, SCHEDULE + "\n23:00" + ";0" * 9 + ";101")
        assert device.totals.commands == 0
