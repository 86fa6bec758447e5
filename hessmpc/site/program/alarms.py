"""Troubles that are logged when they begin and when they end, and not in between."""

from hessmpc.site.devices.protocol import log

PATIENCE_S = 30.0
"""How long a negative load, or a power that does not follow its command, is put up with."""
FOLLOW_SHARE, FOLLOW_TURNS = 0.1, 5


class Alarms:
    def __init__(self) -> None:
        self.active: dict[str, str] = {}
        """The text of each, by what it is about."""
        self._since_s: dict[str, float] = {}

    def sound(self, subject: str, text: str) -> None:
        if subject not in self.active:
            log.warning("%s: %s", subject, text)
        self.active[subject] = text

    def clear(self, subject: str) -> None:
        if self.active.pop(subject, None) is not None:
            log.info("%s: in order again", subject)

    def clear_later(self, subject: str) -> None:
        """The alarm stays, but a new try gets its full patience."""
        self._since_s.pop(subject, None)

    def lasting(self, subject: str, text: str | None, now_s: float, patience_s: float) -> bool:
        """Sound once there has been a `text` for `patience_s` without a break."""
        if text is None:
            self._since_s.pop(subject, None)
            self.clear(subject)
        elif now_s - self._since_s.setdefault(subject, now_s) >= patience_s:
            self.sound(subject, text)
            return True
        return False
