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
    once: bool = False
    """It is a command or a toggle: after a reply has failed to come, no other change may follow."""
    unmarked_at: float | None = None
    """When the latest unmarked frame went out."""
    in_doubt: bool = False
    """A change got no reply, and the device has not answered anything since."""
    repeat_refused: bool = False
    _awaited: bytes | None = None
    """The latest frame, if it is a change and has no reply yet."""
    _unanswered: set[bytes] = field(default_factory=set)
    _reply_missed: bool = False

    def forbids(self, request: bytes) -> bool:
        repeats = request in self._unanswered or (self.once and self._reply_missed)
        return repeats and not self.may_repeat

    def note_sent(self, request: bytes, may_change: bool) -> None:
        self._awaited = request if may_change else None
        if may_change:
            self._unanswered.add(request)

    def note_reply(self, answered: bool) -> None:
        if answered:
            self._unanswered -= {self._awaited}
            self.in_doubt, self._awaited = False, None
        elif self._awaited is not None:
            self.in_doubt = self._reply_missed = True

    def note_denial(self) -> None:
        """The driver says that nothing has changed. Of an unanswered frame it cannot know that."""
        self.in_doubt |= bool(self._unanswered)
