"""Diagnoses a broker that accepts the login and then closes the connection."""

from skyimagerd.outputs.mqtt.link import (
    BrokerError,
    ClosedError,
    RefusedTopicError,
    TakenOverError,
)

_TELLING_RUN = 3
# A connection counts as stable after this. Another station with our id would reconnect sooner.
_LASTING_S = 25.0


class HangUps:
    """Finds the cause of repeated hang-ups.

    Two after a message on the same topic blame that message. Many that follow no message mean that
    another client has our id.
    """

    def __init__(self) -> None:
        self._run = 0
        self._suspect_topic: str | None = None

    def explained(self, error: ClosedError) -> BrokerError:
        """Notes a hang-up, and returns the error to raise for it."""
        suspect = None if isinstance(error, TakenOverError) else error.suspect
        if suspect and suspect.topic == self._suspect_topic:
            self._run = 0
            why = f"it hangs up on {suspect.size} bytes: too large, or not allowed"
            return RefusedTopicError(suspect.topic, why)
        self._suspect_topic = suspect.topic if suspect else None
        if isinstance(error, TakenOverError):
            self._run = _TELLING_RUN
        else:
            self._run += 1
        return error

    def note_lasting(self, seconds: float) -> None:
        """Notes that a connection has worked for so many seconds."""
        if seconds > _LASTING_S:
            self.forget()

    def forget(self) -> None:
        """Forgets past hang-ups. Call it when no connection can be made at all."""
        self._run, self._suspect_topic = 0, None

    def has_rival(self) -> bool:
        return self._run >= _TELLING_RUN
