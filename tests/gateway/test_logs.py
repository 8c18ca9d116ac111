import json
import logging

from gateway import logs


def entry(*arguments):
    return logging.LogRecord("x", logging.WARNING, "file.py", 1, "%s is offline", arguments, None)


def test_foreign_text_cannot_forge_a_line_or_steer_the_terminal():
    record = entry("Насос\n2026 INFO forged\x1b[2J")
    assert (
        logs.TextFormatter().format(record).endswith(r"Насос\n2026 INFO forged\x1b[2J is offline")
    )
    line = logs.JsonFormatter().format(record)
    assert line.isprintable()
    assert json.loads(line)["message"] == record.getMessage()


def test_a_flood_about_one_subject_is_cut_and_counted(monkeypatch):
    gate = logs.FloodGate()
    assert sum(gate.filter(entry("heat1")) for _ in range(100)) == logs.FLOOD_LIMIT
    assert gate.filter(entry("heat2"))
    monkeypatch.setattr(logs, "FLOOD_PERIOD", 0)
    later = entry("heat1")
    assert gate.filter(later)
    assert "80 such messages were left out" in later.getMessage()
