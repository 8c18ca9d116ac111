import pytest

from gateway.config.load import check_site
from tests.support.command import one_device
from tests.support.rig import Rig


def checked(tmp_path, line, port="tcp://127.0.0.1:1", **keys):
    rig = Rig(tmp_path)
    rig.save(one_device("art01", port, line, **{"poll": "1min", **keys}))
    return check_site(rig.path)


@pytest.mark.parametrize(
    ("line", "keys", "warning"),
    [
        ("latency: 2s,", {}, None),
        ("latency: 2s,", {"write_deadline": "8s"}, None),
        ("latency: 2s,", {"write_deadline": "5s"}, "may need 8 s to begin, and has 5 s"),
        ("timeout: 1s,", {}, None),
        ("timeout: 4s,", {}, "replace `timeout` by `latency: 3.5s`"),
        ("timeout: 4s,", {"write_deadline": "20s"}, None),
        ("timeout: 4s,", {"port": "COM3"}, None),
        ("latency: 2s,", {"poll": "1s"}, "cannot be met: they need 21"),
    ],
)
def test_check_warns_where_the_sites_numbers_leave_no_time(tmp_path, line, keys, warning):
    problems = [str(problem) for problem in checked(tmp_path, line, **keys).problems]
    assert [warning in problem for problem in problems] == ([True] if warning else [])


def test_only_a_deadline_that_is_not_written_down_grows(tmp_path):
    given = (("", {}), ("latency: 2s,", {}), ("latency: 2s,", {"write_deadline": "9s"}))
    plans = [next(checked(tmp_path, line, **keys).site.devices) for line, keys in given]
    assert [plan.write_deadline for plan in plans] == [5, 37, 9]
