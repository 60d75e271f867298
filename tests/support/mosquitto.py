"""A real mosquitto on loopback, and a plain subscriber."""

import getpass
import json
import subprocess
import threading
from pathlib import Path

import paho.mqtt.client as mqtt

from support.processes import free_port, is_listening, need_program, wait_for


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.program = need_program("mosquitto", "mosquitto")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = Path(folder) / f"mosquitto-{self.port}.conf"
        self.config.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self.process = None

    def start(self):
        with self.config.with_suffix(".log").open("ab") as log:
            self.process = subprocess.Popen([self.program, "-c", self.config], stdout=log, stderr=log)
        wait_for(lambda: is_listening(self.port), "mosquitto to listen")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Subscriber:
    """Keeps all that it hears in `heard`, as (topic, JSON value or None for an empty payload)."""

    def __init__(self, port, topic="astd/#", prepare=None):
        self.heard = []
        subscribed = threading.Event()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = self._hear
        self.client.reconnect_delay_set(1, 1)
        if prepare:
            prepare(self.client)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        wait_for(subscribed.is_set, "the subscription")

    def _hear(self, _client, _userdata, message):
        try:
            value = json.loads(message.payload) if message.payload else None
        except (ValueError, RecursionError):
            value = message.payload
        self.heard.append((message.topic, value))

    def on(self, ending):
        """The values heard on topics that end so."""
        return [value for topic, value in list(self.heard) if topic.endswith(ending)]

    def wait(self, ending, condition=lambda value: True):
        """The first value on such a topic that meets `condition`."""
        return wait_for(lambda: [value for value in self.on(ending) if condition(value)], ending)[0]

    def publish(self, topic, payload, retain=False):
        data = payload if isinstance(payload, bytes) else json.dumps(payload)
        self.client.publish(topic, data, qos=1, retain=retain).wait_for_publish(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
