"""What a driver sent during one `write` or changing action. No I/O.

Bytes do not show whether they move the plant, so there every frame counts as a change unless the
driver calls it harmless. A frame that it calls neither a change nor harmless is "unmarked".
"""

from dataclasses import dataclass, field


@dataclass
class SentChanges:
    may_repeat: bool = False
    """The driver may itself repeat an unanswered frame, as an upload of numbered blocks does."""
    is_single: bool = True
    """It makes one change only, so a refusal means that no part was made."""
    unmarked_at: float | None = None
    """When the latest unmarked frame went out."""
    in_doubt: bool = False
    """A change got no reply, and the device has not answered anything since."""
    repeat_refused: bool = False
    awaited: bytes | None = None
    """The latest frame, if it is a change and has no reply yet."""
    _unanswered: set[bytes] = field(default_factory=set)

    def forbids(self, request: bytes) -> bool:
        return request in self._unanswered and not self.may_repeat

    def note_reply(self, answered: bool) -> None:
        if answered:
            self.in_doubt, self.awaited = False, None
        elif self.awaited is not None:
            self.in_doubt = True
            self._unanswered.add(self.awaited)
