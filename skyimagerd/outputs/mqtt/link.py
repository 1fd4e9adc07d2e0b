"""One connection to the broker, driven by its caller's thread.

paho's own network thread dies silently when a callback raises, and its queue resends from memory
what the outbox resends from disk. So each connection has a new client and no thread.
"""

import math
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from skyimagerd.config.outputs import MqttConfig
from skyimagerd.tls import why_untrusted

WINDOW = 20
ALLOW_RETAINING = "allow retained messages, the will among them (on AWS IoT, iot:RetainPublish)"

_CONNECT_TIMEOUT_S = 5.0
_ANSWER_TIMEOUT_S = 20.0
_HURRIED_TIMEOUT_S = 1.0
_POLL_S = 0.1
# The most that a PUBLISH of ours takes beside its topic and payload.
_OVERHEAD_BYTES = 15


class BrokerError(Exception):
    """The connection failed. The message is for the operator."""


class RefusedTopicError(BrokerError):
    """The broker refused a message. The link is then unusable, since mosquitto 2.0.11 hangs up."""

    def __init__(self, topic: str, reason: str) -> None:
        super().__init__(f"it refuses {topic} ({reason})")
        self.topic = topic


class _RefusedVersionError(BrokerError):
    """The broker says that it does not speak this version of MQTT."""


class ClosedError(BrokerError):
    """The connection ended. `suspect` is the message that may have ended it."""

    suspect: "Message | None" = None


class TakenOverError(ClosedError):
    """The broker says that another client has connected with our id."""


class Message(NamedTuple):
    """An MQTT message, sent at QoS 1. An MQTT 5 broker forgets it after `expiry_s`."""

    topic: str
    payload: str
    retain: bool = False
    expiry_s: int | None = None

    @property
    def size(self) -> int:
        """The most bytes that the message takes on the wire."""
        return len(self.topic.encode()) + len(self.payload.encode()) + _OVERHEAD_BYTES


class BrokerLink:
    """One connection to the MQTT broker.

    Every method but `close` raises BrokerError. Setting `hurry` cuts the waits short.
    """

    def __init__(self, version: str, client_id: str, hurry: threading.Event) -> None:
        self.version = version
        self._hurry = hurry
        self.max_bytes = math.inf
        self._window = WINDOW
        self._greeting: ReasonCode | None = None
        self._farewell: ReasonCode | None = None
        self._answers: dict[int, ReasonCode] = {}
        self._largest_accepted: dict[str, int] = {}
        self._client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=paho.MQTTv5 if version == "5" else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        self._client.connect_timeout = _CONNECT_TIMEOUT_S
        self._client.on_connect = self._on_connect
        self._client.on_disconnect = self._on_disconnect
        self._client.on_publish = self._on_publish

    def open(self, settings: MqttConfig, will: Message | None) -> None:
        try:
            if settings.username is not None:
                self._client.username_pw_set(settings.username, settings.read_password())
            if settings.tls:
                self._client.tls_set_context(_tls_context(settings))
            if will:
                self._client.will_set(will.topic, will.payload, 1, will.retain)
            self._client.connect(settings.host, settings.port, settings.keepalive_s)
        except ssl.SSLCertVerificationError as error:
            raise BrokerError(why_untrusted(error)) from None
        except (OSError, ValueError) as error:
            raise BrokerError(getattr(error, "strerror", None) or str(error)) from None
        try:
            self._wait(lambda: self._greeting is not None)
        except ClosedError:
            if self._greeting is None:
                need = "a client certificate" if settings.tls else "TLS"
                raise ClosedError(f"it hung up before the login, and may need {need}") from None
        if self._greeting == "Unsupported protocol version":
            raise _RefusedVersionError(f"it does not speak MQTT {self.version}")
        if self._greeting == "Retain not supported":
            raise BrokerError(f"it refused the login ({self._greeting}): {ALLOW_RETAINING}")
        if self._greeting is not None and self._greeting.is_failure:
            raise BrokerError(f"it refused the login ({self._greeting})")

    def send(self, messages: Sequence[Message]) -> None:
        """Sends messages, and returns once the broker has accepted them all.

        The first message on a topic is sent alone, and so is the largest so far. If the broker then
        hangs up, it is known which message caused that.
        """
        largest = self._largest_accepted
        while messages:
            known = takewhile(lambda m: m.size <= largest.get(m.topic, 0), messages[: self._window])
            if batch := list(known):
                self._send_together(batch)
            else:
                self._send_alone(messages[0])
            messages = messages[len(batch) or 1 :]

    def keep_alive(self, wait_s: float = 0.0) -> None:
        if self._client.loop(wait_s) != paho.MQTT_ERR_SUCCESS or self._client.socket() is None:
            if self._farewell == "Session taken over":
                raise TakenOverError("the session was taken over")
            said = f" ({self._farewell})" if self._farewell else ""
            raise ClosedError(f"the connection was lost{said}")

    def close(self, *, politely: bool) -> None:
        """Closes the connection. Unless it is done `politely`, the broker publishes the will."""
        with suppress(OSError):
            if politely:
                self._client.disconnect()
            if (socket := self._client.socket()) is not None:
                socket.close()
        # paho closes its other sockets only when it is freed, and these references would delay
        # that.
        self._client.on_connect = self._client.on_disconnect = self._client.on_publish = None

    def _send_alone(self, message: Message) -> None:
        try:
            self._send_together([message])
        except ClosedError as error:
            error.suspect = message
            raise
        self._largest_accepted[message.topic] = message.size

    def _send_together(self, messages: Sequence[Message]) -> None:
        topics = {self._publish(message): message.topic for message in messages}
        try:
            self._wait(lambda: self._answers.keys() >= topics.keys())
        finally:
            answers, self._answers = self._answers, {}
            for number, answer in answers.items():
                if answer.is_failure:
                    raise RefusedTopicError(topics[number], str(answer))

    def _publish(self, message: Message) -> int:
        properties = None
        if self.version == "5" and message.expiry_s is not None:
            properties = Properties(PacketTypes.PUBLISH)
            properties.MessageExpiryInterval = message.expiry_s
        topic, payload, retain, _ = message
        return self._client.publish(topic, payload, 1, retain, properties).mid

    def _wait(self, done: Callable[[], bool]) -> None:
        began = time.monotonic()
        while not done():
            patience = _HURRIED_TIMEOUT_S if self._hurry.is_set() else _ANSWER_TIMEOUT_S
            if time.monotonic() - began > patience:
                raise BrokerError(f"it gave no answer in {patience:g} s")
            self.keep_alive(_POLL_S)

    def _on_connect(self, client: Any, _: Any, flags: Any, reason: ReasonCode, limits: Any) -> None:
        self._greeting = reason
        # paho ignores the broker's Receive Maximum, and exceeding it ends the connection.
        self._window = min(WINDOW, getattr(limits, "ReceiveMaximum", WINDOW))
        self.max_bytes = getattr(limits, "MaximumPacketSize", math.inf)

    def _on_disconnect(self, client: Any, _: Any, flags: Any, reason: ReasonCode, __: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._farewell = reason

    def _on_publish(self, client: Any, _: Any, number: int, reason: ReasonCode, __: Any) -> None:
        self._answers[number] = reason


def connect(
    settings: MqttConfig,
    client_id: str,
    will: Message | None = None,
    hurry: threading.Event | None = None,
    spoke_5: bool = False,
) -> BrokerLink:
    """Connects to the broker.

    With `protocol: auto`, tries MQTT 5 and then 3.1.1.

    Some old brokers refuse version 5 by hanging up. One that `spoke_5` before and hangs up is
    more likely restarting, and 3.1.1 would hide its refusals from then on.
    """

    def attempt(version: str) -> BrokerLink:
        link = BrokerLink(version, client_id, hurry or threading.Event())
        try:
            link.open(settings, will)
        except BaseException:
            link.close(politely=False)
            raise
        return link

    if settings.protocol != "auto":
        return attempt(settings.protocol)
    try:
        return attempt("5")
    except (_RefusedVersionError, ClosedError) as error:
        if spoke_5 and isinstance(error, ClosedError):
            raise
        return attempt("3.1.1")


def _tls_context(settings: MqttConfig) -> ssl.SSLContext:
    """Checks the broker's certificate and name, against the system's CAs if none is given."""
    file = settings.ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        if settings.cert_file:
            file = settings.cert_file
            # Without a password, OpenSSL would ask for that of an encrypted key on the terminal.
            context.load_cert_chain(file, settings.key_file, password="")
    except OSError as error:
        key = (
            f" with {settings.key_file}" if file == settings.cert_file and settings.key_file else ""
        )
        raise BrokerError(f"cannot load {file}{key}: {error.strerror}") from None
    return context
