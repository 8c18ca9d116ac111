"""What is wrong with a user's file, and where."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path


@dataclass(frozen=True)
class Problem:
    file: Path | str
    line: int | None
    cause: str
    fix: str = ""
    warning: bool = False

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else str(self.file)
        text = f"{place}: {'warning: ' if self.warning else ''}{self.cause}"
        return f"{text}; {self.fix}" if self.fix else text


class ConfigError(Exception):
    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(problems)
        super().__init__("\n".join(map(str, self.problems)))


def refusal(file: Path | str, line: int | None, cause: str, fix: str) -> ConfigError:
    """For a problem after which the rest of a file cannot be read."""
    return ConfigError([Problem(file, line, cause, fix)])


def did_you_mean(word: str, known: Collection[str], otherwise: str = "") -> str:
    if close := _closest(word[:100].lower(), tuple(known)):
        return f"did you mean `{close}`?"
    return otherwise or f"use one of {', '.join(known)}"


@lru_cache(maxsize=256)  # the search is slow, and a table can repeat one mistake in every row
def _closest(word: str, known: tuple[str, ...]) -> str:
    return "".join(get_close_matches(word, known, n=1, cutoff=0.65))


def quoted(text: str) -> str:
    """A user's text, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
