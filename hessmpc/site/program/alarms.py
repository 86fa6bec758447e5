"""Troubles that are logged when they begin and when they end, and not in between."""

import time

from hessmpc.site.devices.protocol import log
from hessmpc_plant.units import HOUR_S

PATIENCE_S = 30.0
"""How long a negative load, or a power that does not follow its command, is put up with."""
FOLLOW_SHARE, FOLLOW_TURNS = 0.1, 5
MOST_IN_AN_HOUR = 10
"""A trouble that begins more often is still an alarm each time, but is not logged each time."""


class Alarms:
    def __init__(self) -> None:
        self.active: dict[str, str] = {}
        """The text of each, by what it is about."""
        self._since_s: dict[str, float] = {}
        self._begun: dict[str, tuple[float, int]] = {}
        """When each subject's hour began, and how often it has sounded in it."""

    def sound(self, subject: str, text: str) -> None:
        if subject not in self.active:
            hour_s, count = self._begun.get(subject, (0.0, 0))
            if not count or time.monotonic() - hour_s >= HOUR_S:
                hour_s, count = time.monotonic(), 0
            self._begun[subject] = hour_s, count + 1
            if count < MOST_IN_AN_HOUR:
                log.warning("%s: %s", subject, text)
            elif count == MOST_IN_AN_HOUR:
                log.warning("%s: it comes and goes, and is not logged for up to an hour", subject)
        self.active[subject] = text

    def clear(self, subject: str) -> None:
        if (
            self.active.pop(subject, None) is not None
            and self._begun[subject][1] <= MOST_IN_AN_HOUR
        ):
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
