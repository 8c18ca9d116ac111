import warnings
from datetime import UTC
from functools import cache
from unittest.mock import Mock
from zoneinfo import ZoneInfoNotFoundError

import pytest

from gateway.config import host_zone
from tests.gateway.config.reports import only_problem

SITE = "lines: {a: {port: COM1, devices: {d: {driver: toy, address: 1}}}}"


@pytest.fixture(autouse=True)
def as_in_a_new_process():
    host_zone._is_guessed.cache_clear()
    yield
    host_zone._is_guessed.cache_clear()


def test_a_guessed_zone_is_a_warning_of_every_check(check, monkeypatch, recwarn):
    @cache
    def get_localzone():
        warnings.warn("Can not find any timezone configuration", stacklevel=1)
        return UTC

    monkeypatch.setattr("tzlocal.get_localzone", get_localzone)
    for _ in range(2):
        only_problem(check(SITE), 1, "taken as UTC; set `timezone`", warning=True)
    assert check(f"timezone: UTC\n{SITE}").problems == []
    assert not recwarn


def test_a_zone_that_cannot_be_found_is_an_error(check, monkeypatch):
    monkeypatch.setattr("tzlocal.get_localzone", Mock(side_effect=ZoneInfoNotFoundError))
    only_problem(check(SITE), 1, "time zone is not known")
