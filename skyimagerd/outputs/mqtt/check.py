"""Tries the broker's login and publish rights, without disturbing a running daemon."""

import uuid

from skyimagerd.config import Config
from skyimagerd.config.outputs import MqttConfig
from skyimagerd.outputs.mqtt.link import (
    ALLOW_RETAINING,
    BrokerError,
    BrokerLink,
    Message,
    RefusedTopicError,
    connect,
)
from skyimagerd.records import PartHealth


def check_broker(config: Config) -> PartHealth:
    """Publishes one unretained message on the station's `doctor` topic."""
    settings = config.mqtt or MqttConfig()
    broker = f"The broker at {settings.host}:{settings.port}"
    topics = f"{settings.topic_prefix}/{config.station.id}"
    try:
        link = _connect_with_will(settings, Message(f"{topics}/doctor", "", retain=True))
        try:
            link.send([Message(f"{topics}/doctor", "test")])
        finally:
            link.close(politely=True)
    except RefusedTopicError as error:
        advice = f"let this user write to {topics}/#"
        return PartHealth(False, f"{broker} accepts the login, but {error}: {advice}.")
    except BrokerError as error:
        return PartHealth(False, f"{broker} cannot be used: {error}.")
    data = {"protocol": link.version}
    if link.version != "5":
        unknown = "MQTT 3.1.1 does not tell whether publishing is allowed"
        return PartHealth(True, f"{broker} accepts the login; {unknown}.", data)
    return PartHealth(True, f"{broker} accepts the login and publishing under {topics}/.", data)


def _connect_with_will(settings: MqttConfig, will: Message) -> BrokerLink:
    """Connects with a will. If the broker hangs up, a try without one shows whether that is why."""
    # Using the daemon's client id would throw the daemon off the broker.
    client_id = f"skyimagerd-{uuid.uuid4().hex[:12]}"
    try:
        return connect(settings, client_id, will)
    except BrokerError:
        connect(settings, client_id).close(politely=True)
    raise BrokerError(f"it accepts the login only without a retained will; {ALLOW_RETAINING}")
