"""One target under atheris: `python -m tests.fuzz.engine TARGET [libFuzzer's arguments]`."""

import random
import re
import sys

import atheris

OURS = ["gateway", "southbound"]
# Where a library does the parsing, its branches guide the search too.
LIBRARIES = {"yaml": ["ruamel"]}

WORD = re.compile(rb'"[^"\n]*"|[\w.+/\x80-\xff-]+')
AWKWARD = [
    *("0", "-1", "65535", "65536", "1e308", "1e999", "1e-320", "nan", "inf", "0x", "²", "٣"),
    *("~", "[]", "{}", "[[a]]", "{a: }", '""', "${X}", "${EMPTY}", "İ", "ß"),
    *(".", "..", "/", r'"\0"', r'"\ud800"', r'"a/b\0"', r'"a/b\ud800"', "tcp://[", "::1"),
    *("Europe", "utf-16", "idna", "9" * 400, "9" * 5000, "a" * 300),
]


def mutate_words(data, most, seed):
    """Changing bytes mostly breaks a file's syntax; changing a whole word reaches its meaning."""
    dice, words = random.Random(seed), list(WORD.finditer(data))
    if not words or dice.random() < 0.4:
        return atheris.Mutate(data, most)
    start, end = dice.choice(words).span()
    word = dice.choice(AWKWARD).encode() if dice.random() < 0.7 else dice.choice(words)[0]
    return (data[:start] + word + data[end:])[:most]


def main():
    name = sys.argv.pop(1)
    with atheris.instrument_imports(include=OURS + LIBRARIES.get(name, [])):
        from tests.fuzz import files, targets

        mutator = {"custom_mutator": mutate_words} if name in files.TARGETS else {}
        atheris.Setup(sys.argv, targets.TARGETS[name].check, **mutator)
        atheris.Fuzz()  # within the block, since simulators are imported on first use


if __name__ == "__main__":
    main()
