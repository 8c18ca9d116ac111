"""`Device.overhear` takes the calls of both releases."""

from unittest import mock

import pytest

from tests.southbound.on2.test_dial_in import status_of


@pytest.mark.parametrize("keyword", ["wire", "connection"])
async def test_a_status_is_acknowledged_on_what_either_keyword_names(plug_in, keyword):
    device, _, cable = await plug_in({"acknowledge_status": True})
    cable.to_gateway = lambda data: b""
    given, status = mock.Mock(), status_of(device.driver.address)
    assert not device.overhear(data=status[:10], **{keyword: given})
    assert device.overhear(data=status[10:], **{keyword: given})
    [(_, answer, _)] = [call.args for call in given.interject.call_args_list]
    assert answer.startswith(b"#0A1B2C3D4E5FET" + status[-4:-2])


@pytest.mark.parametrize("names", [["data"], ["wire"], ["connection", "wire", "data"]])
async def test_it_needs_the_data_and_exactly_one_of_them(plug_in, names):
    device, _, _ = await plug_in()
    with pytest.raises(TypeError, match="either `connection` or `wire`"):
        device.overhear(**dict.fromkeys(names, b""))
