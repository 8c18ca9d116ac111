"""A campaign's figures, as text."""

from collections import Counter

from tests.faults.layout import KINDS, Role
from tests.faults.oracle import MAX_SHOWN, Told


def violations(oracle, began):
    ordered = sorted(oracle.violations, key=lambda violation: violation.at)
    lines = [f"{v.at - began:7.2f} s  {v.rule}: {v.subject}: {v.detail}" for v in ordered]
    return [f"Violations: {len(lines)}", *lines[:MAX_SHOWN]]


def figures(campaign):
    oracle, seconds = campaign.oracle, campaign.ended - campaign.began
    lines = [
        f"Seed {campaign.seed}: {campaign.samples[-1].exchanges:,.0f} exchanges in {seconds:.0f} s "
        f"on {len(campaign.buses)} lines; {campaign.workload.visits:,} clients came and went",
        f"Faults: {campaign.injected.total():,}",
        *(f"  {count:9,}  {fault}" for fault, count in campaign.injected.most_common()),
        *_by_protocol(campaign),
        "Counted apart:",
        *(f"  {count:9,}  {what}" for what, count in _apart(campaign).items()),
        "Longest until a dead port was reopened, and from a sound line until all was good:",
    ]
    for line in campaign.lines(Role.STORM, Role.RUSH):
        dead_for, back_after = campaign.recoveries[line.name]
        lines.append(f"  {_title(line):44}{dead_for:6.1f} s{back_after:6.1f} s")
    lines.append("A dead device's share of its line, and another line's pace meanwhile:")
    for line in campaign.lines(Role.DEAD):
        if found := campaign.shares[line.name]:
            lines.append(f"  {_title(line):44}{found[0]:8.1%}{found[1]:8.0%}")
    for field, (early, late) in campaign.levels.items():
        lines.append(f"{field.title()}, second quarter and last: {early:,.0f} and {late:,.0f}")
    return "\n".join([*lines, *violations(oracle, campaign.began)])


def _title(line):
    return f"{line.name} ({line.spec.scheme}: {', '.join(line.spec.drivers)})"


def _apart(campaign):
    forged = sum(len(unit.unseen_damage) for unit in campaign.units)
    return {"damaged frames that passed an 8-bit checksum": forged, **campaign.oracle.apart}


def _by_protocol(campaign):
    oracle = campaign.oracle
    writes = [write for each in oracle.writes.values() for write in each]
    told = Counter((write.unit.driver.name, write.told) for write in writes)
    yield f"{'':12}{'good values':>12}{'oldest':>9}" + "".join(f"{each:>19}" for each in Told)
    for name in KINDS:
        outcomes = "".join(f"{told[name, each]:19,}" for each in Told)
        yield f"  {name:10}{oracle.values[name]:12,}{oracle.oldest[name]:7.1f} s{outcomes}"
