from itertools import pairwise

from gateway.core.values.schedule import Schedule, rest_after
from southbound import Block, Pace

LIVE = Block("live", Pace.LIVE, ())
IDENTITY = Block("identity", Pace.IDENTITY, ())
SETTINGS = [Block(f"settings{n}", Pace.SETTINGS, ()) for n in range(40)]


def polls(schedule, seconds, cost):
    """The start time and block of each poll, when each takes `cost`."""
    now, done = 0.0, []
    while now < seconds:
        if block := schedule.next(now):
            done.append((now, block))
            now += cost
            schedule.done(block, now)
        else:
            now = schedule.next_due
    return done


def times(done, wanted):
    return [time for time, block in done if block is wanted]


def test_blocks_keep_their_beat_and_identity_is_read_once():
    done = polls(Schedule({LIVE: 1, SETTINGS[0]: 60, IDENTITY: None}, 60, 0), 600, cost=0.03)
    assert [len(times(done, block)) for block in (LIVE, SETTINGS[0], IDENTITY)] == [600, 10, 1]


def test_many_settings_do_not_hold_up_live_values():
    done = polls(Schedule({LIVE: 1} | dict.fromkeys(SETTINGS, 60), 60, 0), 200, cost=0.2)
    live = times(done, LIVE)
    assert max(later - earlier for earlier, later in pairwise(live)) < 1.5


def test_polling_flat_out_does_not_starve_settings():
    done = polls(Schedule({LIVE: 0, SETTINGS[0]: 60}, 60, 0), 600, cost=0.03)
    assert len(times(done, SETTINGS[0])) == 10


def test_missed_polls_are_not_caught_up():
    schedule = Schedule({LIVE: 1}, 60, 0)
    for now in (0, 100, 100):
        assert schedule.next(now) is LIVE
        schedule.done(LIVE, now)
    assert schedule.next(100.5) is None


def test_what_fails_rests_longer_each_time_and_in_step_with_its_cost():
    assert [rest_after(failures, 0) for failures in (1, 2, 3, 4, 99)] == [0.5, 1, 2, 5, 5]
    assert 2 / rest_after(1, line_time=2) < 0.095
