"""An MQTT 3.1.1 broker on loopback, inside this process."""

import asyncio
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from amqtt.broker import Broker

_TIMEOUT_S = 30.0
_STOP_TIMEOUT_S = 3.0


@contextmanager
def embedded_broker(port: int) -> Iterator[None]:
    # amqtt logs a warning for every subscriber that leaves.
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="broker", daemon=True).start()
    broker = asyncio.run_coroutine_threadsafe(_start(port), loop).result(_TIMEOUT_S)
    try:
        yield
    finally:
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(broker.shutdown(), loop).result(_STOP_TIMEOUT_S)
        loop.call_soon_threadsafe(loop.stop)


async def _start(port: int) -> Broker:
    listener = {"type": "tcp", "bind": f"127.0.0.1:{port}"}
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": {"default": listener}, "plugins": anonymous})
    await broker.start()
    return broker
