"""A real Mosquitto on loopback, with a password, and its own client to listen with."""

import json
import socket
import subprocess
import time
from queue import Empty, Queue

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

USER, PASSWORD = "store", "s3cret pass'word"


class Broker:
    def __init__(self, program, folder, more_settings=""):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        passwords, self._settings = folder / "passwords", folder / "mosquitto.conf"
        subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, USER, PASSWORD], check=True)
        self._settings.write_text(
            f"user root\nlistener {self.port} 127.0.0.1\npassword_file {passwords}\nlog_dest none\n"
            + more_settings
        )
        self.program = program
        self.start()

    def start(self):
        self.process = subprocess.Popen([self.program, "-c", self._settings])
        while self.process.poll() is None:
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", self.port)):
                    return
            time.sleep(0.02)
        raise RuntimeError("mosquitto did not start")

    def stop(self):
        """It keeps nothing, not even the retained messages."""
        self.process.kill()
        self.process.wait()

    def messages(self, topic, count=1):
        """The next ones by their topic, retained ones first."""
        login = ["-h", "127.0.0.1", "-p", str(self.port), "-u", USER, "-P", PASSWORD]
        command = ["mosquitto_sub", *login, "-v", "-t", topic, "-C", str(count), "-W", "40"]
        lines = subprocess.check_output(command, encoding="utf-8").splitlines()
        return dict(line.split(" ", 1) for line in lines)

    def state(self, name):
        topic = f"cellgauge/{name}/state"
        return json.loads(self.messages(topic)[topic])


class Device:
    """Publishes readings, and hears the results."""

    def __init__(self, broker):
        self.states, subscribed = Queue(), Queue()
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(USER, PASSWORD)
        client.on_message = lambda _, __, message: self.states.put(json.loads(message.payload))
        client.on_subscribe = lambda *_: subscribed.put(True)
        client.connect("127.0.0.1", broker.port)
        client.subscribe("cellgauge/battery/state")
        client.loop_start()
        subscribed.get(timeout=30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def until(self, is_wanted, **again):
        """`again` is published meanwhile."""
        give_up_s = time.monotonic() + 60
        while time.monotonic() < give_up_s:
            try:
                if is_wanted(state := self.states.get(timeout=0.3)):
                    return state
            except Empty:
                for topic, payload in again.items():
                    self.client.publish(topic, payload)
        raise TimeoutError
