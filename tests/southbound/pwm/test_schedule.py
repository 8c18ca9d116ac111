import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from southbound import InvalidValue
from southbound.pwm.schedule import read_schedule
from tests.southbound.pwm.transcripts import table


@pytest.mark.parametrize(
    "text",
    [
        "06:00;12.5;100\n18:30;0;50",
        "6:00;12,5 %;100%;;\n18:30:00;0,00;49,996",
        "6:00 AM;12.5;100\n6:30:00 pm;0;50",
        "Greenhouse;2025\nwinter\n6:00;12.5;100\n18:30;0;50",
        "Hour;Red;Blue\n6:00;12.5;100\n18:30;0;50",
        "Time;for lettuce\nNote;CH 2 (%);TIME;Channel1\ndawn;100;6:00;12.5\n;50;18:30;0",
        "Время;Канал 1, %;Канал 2, %;Примечание\n6:00;12,5;100;time\n18:30;0;50",
        "time (hh:mm);2;1\n6:00;100;12.5\n18:30;50;0",
        "channel1.brightness;channel2.brightness;time\n12.5;100;6:00\n0;50;18:30",
    ],
)
def test_forms_of_one_schedule(text):
    assert read_schedule(table(text), 2) == [(360, (8750, 0)), (1110, (10000, 5000))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("6h00;1;2\n7:00;1;2\n8:00;1;2", "row 1: '6h00' is not a time"),
        (";1;2\n7:00;1;2\n8:00;1;2", "row 1: '' is not a time"),
        ("6:70;off;off\n7:00;1;2\n8:00;1;2", "row 1: '6:70' is not a time"),
        ("6.00;50;off\n7:00;1;2\n8:00;1;2", "row 1: '6.00' is not a time"),
        ("six;-1;-2\n7:00;1;2\n8:00;1;2", "row 1: 'six' is not a time"),
        ("time;ch1;ch2\ndawn\n7:00;1;2\n8:00;1;2", "row 2: 'dawn' is not a time"),
        ("6:00;1;2\n7:00;1;2\n\nthe end", "row 4: 'the end' is not a time"),
        ("13:00 pm;1;2", "row 1: '13:00 pm' is not a time"),
        ("0:00;1;2", "row 1: 0:00 is outside"),
        ("24:00;1;2", "row 1: 24:00 is outside"),
        ("6:00:30;1;2", "row 1: 6:00:30 is not a whole minute"),
        ("6:00;1;2\n6:04;1;2", "row 2: 6:04 must be at least 5 min after"),
        ("6:00;1;2\n5:00;1;2", "row 2: 5:00 must be at least 5 min after"),
        ("6:00;1", "row 1: channel 2 has no value"),
        ("6:00;nan;1", "row 1: channel 1: 'nan' is not a percent"),
        ("6:00;1;100,01", "row 1: channel 2: '100,01' is not a percent"),
        ("6:00;12;5;100", "row 1: more than 3 columns"),
        ("time;ch1;ch2\n6:00;12;5;100", "row 2: more than 3 columns"),
        ("time;ch1;chanel2", "row 1: the header has no column for channel2"),
        ("time;ch1;ch2;1", "row 1: the header has two columns for channel1"),
        ("time;ch1;ch2;ch3", "row 1: this unit has channels 1 to 2"),
        ("when;ch2;ch1\n6:00;1;2\n7:00;1;2", "row 1: the header has no column named 'time'"),
        ("title\n6:00;1;2", "row 2: at least 2 rows"),
        ("", "schedule: at least 2 rows"),
    ],
)
def test_a_bad_schedule_is_refused_with_its_row(text, message):
    with pytest.raises(InvalidValue, match=re.escape(message)):
        read_schedule(table(text), 2)


def test_the_most_rows_at_the_least_interval():
    rows = [f"{minute // 60}:{minute % 60:02};1" for minute in range(1, 400, 5)]
    assert len(read_schedule(table("\n".join(rows[:79])), 1)) == 79
    with pytest.raises(InvalidValue, match=r"row 80: .* at most 79"):
        read_schedule(table("\n".join(rows)), 1)


@given(st.integers(0, 10_000))
def test_every_percent_gives_its_exact_level(hundredths):
    cell = f"{hundredths // 100},{hundredths % 100:02}"
    assert read_schedule(table(f"1:00;{cell}\n2:00;0"), 1)[0].levels == (10_000 - hundredths,)


def test_the_sample_in_the_manual_is_valid():
    page = (Path(__file__).parents[3] / "docs/devices/pwm.md").read_text(encoding="utf-8")
    [sample] = re.findall(r"```csv\n(.*?)```", page, re.DOTALL)
    assert len(read_schedule(table(sample.replace(",", ";")), 10)) == sample.count("\n") - 1
