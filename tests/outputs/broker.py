"""A real mosquitto on loopback, and its subscribers."""

import getpass
import signal
import socket
import subprocess
import threading

from paho.mqtt import client as paho

from tests import needs
from tests.outputs.helpers import until


class Broker:
    """`port` takes the `settings` of a test. Subscribers use another, where all is allowed."""

    def __init__(self, folder):
        self.folder, self.port, self._open_port = folder, needs.free_port(), needs.free_port()
        self.process, self._subscribers = None, []

    def start(self, *settings):
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", "max_queued_messages 0"]
        lines += [f"listener {self._open_port} 127.0.0.1", "allow_anonymous true"]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true", *settings]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        command = [needs.program("mosquitto"), "-c", self.folder / "mosquitto.conf"]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        until(self._listens)

    def stop(self):
        for client in self._subscribers:
            client.disconnect()
            client.loop_stop()
        self._subscribers.clear()
        if self.process:
            self.process.kill()
            self.process.wait()

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def login(self, user, password):
        """The settings that admit only this user."""
        path = self.folder / "passwords"
        command = [needs.program("mosquitto_passwd"), "-b", "-c", path, user, password]
        subprocess.run(command, check=True, capture_output=True)
        return "allow_anonymous false", f"password_file {path}"

    def allow(self, *topics):
        """The setting that lets anonymous clients write only to these topics."""
        (self.folder / "acl").write_text("".join(f"topic write {topic}\n" for topic in topics))
        return f"acl_file {self.folder / 'acl'}"

    def subscribe(self):
        """A list that grows by the topic and payload of each message, retained ones first."""
        messages, ready = [], threading.Event()

        def receive(client, _, message):
            if message.topic == "ready":
                ready.set()
            else:
                messages.append((message.topic, message.payload.decode()))

        client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        client.on_message = receive
        client.on_subscribe = lambda *_: client.publish("ready", qos=1)
        client.on_connect = lambda *_: client.subscribe("#", qos=1)
        client.connect("127.0.0.1", self._open_port)
        client.loop_start()
        self._subscribers.append(client)
        assert ready.wait(40)
        return messages

    def retained(self):
        messages = dict(self.subscribe())
        client = self._subscribers.pop()
        client.disconnect()
        client.loop_stop()
        return messages

    def _listens(self):
        assert self.process.poll() is None, "mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
