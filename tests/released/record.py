"""A surface as text, and what a later one has lost of it.

A surface maps a section's name to its entries, and each entry's key to a list of words. In a
file, an entry is the line `key: word word`. Words may only be added, except under three endings:

    key()         parameters in order; `name=` is optional, and those after `*` go by keyword
    key span      a first and a last register, which may not move outwards
    key abstract  what a subclass must define, which may not grow

What was recorded of a release only later is in a file of its own, such as `python.more.txt`.
"""

# Parameters that two releases named differently. The earlier name must still be a keyword.
RENAMED = {"southbound.device.Device.overhear()": {"wire": "connection"}}


def save(folder, surface):
    folder.mkdir()
    for section, entries in surface.items():
        lines = sorted(" ".join([f"{key}:", *words]) + "\n" for key, words in entries.items())
        (folder / f"{section}.txt").write_text("".join(lines), encoding="utf-8")


def load(path):
    lines = (f"{line} ".partition(": ") for line in path.read_text("utf-8").splitlines())
    return {key: words.split() for key, _, words in lines}


def load_section(release, section):
    files = sorted(release.glob(f"surface/{section}.*"))
    return {key: words for file in files for key, words in load(file).items()}


def breaks(released, today):
    """One line for each released entry that today's entries do not keep."""
    return [
        f"{key}: was {words}, is {today.get(key, 'gone')}"
        for key, words in released.items()
        if key not in today or not _keeps(key, words, today[key])
    ]


def _keeps(key, old, new):
    if key.endswith("()"):
        return _takes_the_same_calls(old, new, RENAMED.get(key, {}))
    if key.endswith(" span"):
        return int(old[0]) <= int(new[0]) and int(new[1]) <= int(old[1])
    if key.endswith(" abstract"):
        return set(new) <= set(old)
    return set(old) <= set(new)


def _takes_the_same_calls(old, new, renamed):
    was, now = [renamed.get(name, name) for name in _positional(old)], _positional(new)
    in_place = now[: len(was)] == was
    all_there = all(word in new or f"{word}=" in new for word in old if word != "*")
    none_demanded = all(word in old or word.endswith("=") or word[0] == "*" for word in new)
    return in_place and all_there and none_demanded


def _positional(words):
    """Up to and with `*args`, before which nothing can be put either."""
    names = []
    for word in words:
        if word == "*" or word.startswith("**"):
            break
        names.append(word.rstrip("="))
        if word.startswith("*"):
            break
    return names
