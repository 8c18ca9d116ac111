import subprocess
import sys

import pytest

from gateway.formats.problems import ConfigError
from gateway.formats.translation_files import read

DOOR = 'msgid "Door"\nmsgstr "Дверь"\n'


def saved(folder, text):
    (file := folder / "kiln.po").write_bytes(text.encode(errors="surrogateescape"))
    return file


def test_plurals_contexts_and_comments(tmp_path):
    text = (
        '\ufeff#note\nmsgid ""\nmsgstr "Language: ru\\n"\n\nmsgid "Lid"\nmsgstr ""\n'
        '#, fuzzy\nmsgid "Fan"\nmsgstr "Фен"\n'
        'msgctxt "count"\nmsgid "day"\nmsgid_plural "days"\nmsgstr[0] "день"\nmsgstr[1] "дня"\n'
        f'{DOOR}#~ msgid "Old"\n#~ msgstr "Старое"\n# the end\n'
    )
    assert list(read(saved(tmp_path, text.replace("\n", "\r\n")))) == [
        ("count", "day", ("день", "дня")),
        ("", "Door", ("Дверь",)),
    ]


@pytest.mark.parametrize(
    "line", ["nonsense", 'msgid "Lid', 'msgid "a"b"', 'msgstr "twice"', 'msgid "\udcff"']
)
def test_a_broken_line_is_named(tmp_path, line):
    with pytest.raises(ConfigError, match=r"kiln\.po:4: "):
        list(read(saved(tmp_path, f"{DOOR}\n{line}\n")))


def test_checking_a_site_does_not_import_the_parser(tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text("version: 1\nlines: {a: {port: COM1, devices: {d: {driver: pwm}}}}")
    code = "from gateway.cli import main; main()"
    command = [sys.executable, "-X", "importtime", "-c", code, "check", site]
    imports = subprocess.run(command, capture_output=True, text=True).stderr
    assert "gateway.config.load" in imports
    assert "polib" not in imports
