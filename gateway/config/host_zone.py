"""The time zone of a site that names none."""

import warnings
from datetime import tzinfo
from functools import cache

import tzlocal

from gateway.config.findings import Findings

_FIX = "set `timezone`, such as Europe/Minsk"


def host_zone(findings: Findings) -> tzinfo | None:
    try:
        guessed, zone = _is_guessed(), tzlocal.get_localzone()
    except (LookupError, ValueError, OSError):
        findings.report((), "the host's time zone is not known", _FIX)
        return None
    if guessed:
        cause = f"the host's time zone is not clearly set, and is taken as {zone}"
        findings.report((), cause, _FIX, warning=True)
    return zone


@cache
def _is_guessed() -> bool:
    """tzlocal warns if the host has no zone or its clock follows another, but only once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        tzlocal.get_localzone()
    return any(each.category is UserWarning for each in caught)
