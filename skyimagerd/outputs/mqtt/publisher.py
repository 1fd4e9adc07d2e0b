"""Publishes the outbox in order, and keeps the retained topics up to date."""

import math
import re
import threading
import time
from itertools import takewhile
from typing import Any

import structlog

from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.config.outputs import MqttConfig
from skyimagerd.outputs.mqtt import home_assistant
from skyimagerd.outputs.mqtt.hang_ups import HangUps
from skyimagerd.outputs.mqtt.link import (
    WINDOW,
    BrokerError,
    BrokerLink,
    ClosedError,
    Message,
    RefusedTopicError,
    connect,
)
from skyimagerd.outputs.newest import Newest
from skyimagerd.records import FlatReading, PartHealth
from skyimagerd.storage.store.schema import to_json
from skyimagerd.storage.store.writer import Store

log = structlog.get_logger()

_NUMBERS = ("ghi", "dni", "dhi")
_IDLE_S = 0.5
_RECOUNT_S = 2.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 10.0
_REFUSAL_RETRY_S = 10.0
_STOP_TIMEOUT_S = 3.0
_TOPIC_LEVEL = re.compile(r"[^/+#\0]+")


class MqttPublisher:
    """Publishes readings and health over MQTT.

    A reading leaves the outbox only once the broker has accepted it and all before it.
    """

    def __init__(self, config: Config, store: Store, clock: Clock) -> None:
        self._config, self._store = config, store
        self._settings = config.mqtt or MqttConfig()
        self._topics = f"{self._settings.topic_prefix}/{config.station.id}"
        self._reading_topic = f"{self._topics}/reading"
        self._client_id = self._settings.client_id or f"skyimagerd-{config.station.id}"
        self._hang_ups = HangUps()
        self._newest = Newest(config, clock)
        self._fault: str | None = None
        self._protocol: str | None = None
        self._spoke_5 = False
        self._backlog = 0
        self._retry_s = _FIRST_RETRY_S
        self._counted_at = 0.0
        # For each topic, what this connection last retained there, and why the broker last refused
        # it.
        self._retained: dict[str, object] = {}
        self._refused: dict[str, str] = {}
        self._too_large: dict[str, str] = {}
        self._barred_former_topics: set[str] = set()
        self._ask_again_at = 0.0
        self._news = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Sends what is quick to send, and says `offline`. The rest stays in the outbox."""
        self._stopping.set()
        self._news.set()
        if self._thread.is_alive():
            self._thread.join(_STOP_TIMEOUT_S)

    def publish(self, reading: FlatReading) -> None:
        """Updates the retained topics. The `reading` topic is fed from the store's outbox."""
        self._newest.set_reading(reading)
        self._news.set()

    def publish_health(self, health: dict[str, Any]) -> None:
        self._newest.set_health(health)
        self._news.set()

    def health(self) -> PartHealth:
        broker = f"broker at {self._settings.host}:{self._settings.port}"
        protocol, fault, refused = self._protocol, self._fault, self._refused | self._too_large
        data = {"connected": protocol is not None, "protocol": protocol, "backlog": self._backlog}
        waiting = f"; {self._backlog} readings wait" if self._backlog > 1 else ""
        if self._hang_ups.has_rival():
            cause = f"another client seems to use the client id {self._client_id}"
            advice = "give each station its own station.id or mqtt.client_id"
            return PartHealth(False, f"The {broker} keeps hanging up: {cause}; {advice}.", data)
        if fault:
            return PartHealth(False, f"The {broker} cannot be used: {fault}{waiting}.", data)
        if refused:
            refusal = refused.get(self._reading_topic) or refused[min(refused)]
            return PartHealth(False, f"The {broker} is up, but {refusal}{waiting}.", data)
        state = "Connected to" if protocol else "Connecting to"
        return PartHealth(True, f"{state} the {broker}{waiting}.", data)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._backlog = self._store.backlog()
                self._session()
            except RefusedTopicError as error:
                self._note_refusal(error)
                self._fault, self._retry_s = None, _FIRST_RETRY_S
                log.warning("cannot publish", host=self._settings.host, cause=error)
            except BrokerError as error:
                self._fault = str(error)
                log.warning("cannot use the broker", host=self._settings.host, cause=error)
            except Exception as error:
                self._fault = f"an internal error ({error!r})"
                log.exception("publishing failed")
            self._stopping.wait(self._retry_s)
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    def _note_refusal(self, error: RefusedTopicError) -> None:
        if error.topic == self._reading_topic:
            # Try these topics again, since the cause of their refusal may have been fixed too.
            self._barred_former_topics.clear()
        elif error.topic.endswith("/reading"):
            self._barred_former_topics.add(error.topic)
            return
        others = {topic: cause for topic, cause in self._refused.items() if topic != error.topic}
        self._refused = others | {error.topic: str(error)}
        self._ask_again_at = time.monotonic() + _REFUSAL_RETRY_S

    def _session(self) -> None:
        offline = Message(f"{self._topics}/status", "offline", retain=True)
        try:
            link = connect(self._settings, self._client_id, offline, self._stopping, self._spoke_5)
        except BrokerError:
            self._hang_ups.forget()
            raise
        began, finished = time.monotonic(), False
        try:
            self._protocol, self._spoke_5 = link.version, link.version == "5"
            self._retained, self._too_large = {}, {}
            log.info("connected to the broker", host=self._settings.host, protocol=link.version)
            while not self._stopping.is_set():
                self._news.clear()
                busy = self._step(link)
                self._fault = None
                self._hang_ups.note_lasting(time.monotonic() - began)
                if not busy:
                    self._news.wait(_IDLE_S)
            self._step(link)
            # Before MQTT 5 retained values do not expire, so they are cleared here.
            names = () if link.version == "5" else ("latest", *_NUMBERS)
            link.send([*(Message(f"{self._topics}/{n}", "", retain=True) for n in names), offline])
            finished = True
        except ClosedError as error:
            raise self._hang_ups.explained(error) from None
        finally:
            self._protocol = None
            link.close(politely=finished)
            if time.monotonic() - began > _LONGEST_RETRY_S:
                self._retry_s = _FIRST_RETRY_S

    def _step(self, link: BrokerLink) -> bool:
        """Sends what is due, and returns whether there may be more.

        Each refusal closes the connection, so refused topics are paused and retried one at a time.
        """
        link.keep_alive()
        resting = list(self._refused)
        tried = resting.pop(0) if resting and time.monotonic() >= self._ask_again_at else None
        due = {
            message: source
            for message, source in self._wanted(link.version)
            if message.topic not in resting
            and (message.topic not in self._retained or self._retained[message.topic] is not source)
        }
        link.send([message for message in due if self._fits(message, link)])
        self._retained |= {message.topic: source for message, source in due.items()}

        waiting = [] if self._reading_topic in resting else self._store.outbox(WINDOW)
        messages = (Message(self._topic_of(reading), to_json(reading)) for _, reading in waiting)
        sent = list(takewhile(lambda message: self._fits(message, link), messages))
        link.send(sent)
        self._store.acknowledge(key for key, _ in waiting[: len(sent)])
        if tried:
            del self._refused[tried]
        # Counting a long backlog is slow, so it is done only now and then.
        if 0 < len(sent) < WINDOW or time.monotonic() > self._counted_at + _RECOUNT_S:
            self._backlog, self._counted_at = self._store.backlog(), time.monotonic()
        return bool(tried) or len(sent) == WINDOW

    def _fits(self, message: Message, link: BrokerLink) -> bool:
        if message.size <= link.max_bytes:
            self._too_large.pop(message.topic, None)
            return True
        sizes = f"{message.size} bytes, and the broker's limit is {link.max_bytes}"
        self._too_large[message.topic] = f"{message.topic} is too large: it takes {sizes}"
        return False

    def _topic_of(self, reading: FlatReading) -> str:
        """A reading's topic, under the station id that it had, if the broker allows that."""
        station = str(reading["station"])
        topic = f"{self._settings.topic_prefix}/{station}/reading"
        is_usable = _TOPIC_LEVEL.fullmatch(station) and topic not in self._barred_former_topics
        return topic if is_usable else self._reading_topic

    def _wanted(self, version: str) -> list[tuple[Message, object]]:
        """What each retained topic should hold, and the object that this was made from."""
        wanted = self._values(version)
        wanted.append((Message(f"{self._topics}/status", "online", retain=True), None))
        if health := self._newest.health():
            wanted.append((Message(f"{self._topics}/health", to_json(health), True), health))
        if self._settings.home_assistant:
            device = home_assistant.device_id(self._config.station.id)
            topic = f"{self._settings.home_assistant_prefix}/device/{device}/config"
            payload = to_json(home_assistant.discovery(self._config, self._topics))
            wanted.append((Message(topic, payload, retain=True), None))
        return wanted

    def _values(self, version: str) -> list[tuple[Message, object]]:
        """The retained topics of single values. An unknown or stale value gets an empty payload."""
        reading, _, age_s, _ = self._newest.snapshot()
        latest = f"{self._topics}/latest"
        if reading is None and version == "5" and latest not in self._retained:
            return []  # Whatever an earlier connection left will expire by itself.
        expiry_s = max(math.floor(self._newest.stale_after_s - (age_s or 0)), 1)
        values = {latest: reading}
        values |= {f"{self._topics}/{name}": reading and reading[name] for name in _NUMBERS}
        return [
            (Message(topic, "", retain=True), None)
            if value is None
            else (Message(topic, to_json(value), True, expiry_s), reading)
            for topic, value in values.items()
        ]
