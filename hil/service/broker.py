"""The service's link to an MQTT broker, which connects again by itself."""

import json
import os
import re
import ssl
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from queue import Full
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from firmware.standalone.discovery import describe, entities_of
from hil.service.loop import Inbox, Message
from hil.service.payloads import Source, content_of
from lookup_tables.errors import InputError

PASSWORD_VARIABLE = "CELLGAUGE_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LONGEST_RETRY_S = 30
_COUNT_ENTITIES = [
    ["bad_readings", "Bad readings", "", "", "", "total"],
    ["stale_inputs", "Stale inputs", "", "", "", "total"],
    ["clock_jumps", "Clock jumps", "", "", "", "total"],
    ["failed_saves", "Failed saves", "", "", "", "total"],
    ["last_trouble", "Last trouble", "", "", "", "text"],
]


class Broker:
    def __init__(
        self, url: str, ca_file: Path | None, name: str, discovery: str, say: Callable[[str], None]
    ) -> None:
        """`discovery` is Home Assistant's prefix, or empty for no discovery messages."""
        if not re.fullmatch(r"[\w-]{1,40}", name, re.ASCII):
            raise InputError(f"--name is {name!r}. Use up to 40 letters, digits, - and _.")
        if re.search(r"[+#\0]", discovery):
            raise InputError(
                f"--discovery is {discovery!r}, where a topic with no wildcard belongs."
            )
        self._settings, self._say = {"name": name, "discovery": discovery}, say
        self._identifier, self._topic = f"cellgauge_{name}", f"cellgauge/{name}"
        self._client = Client(CallbackAPIVersion.VERSION2, self._identifier)
        self._client.will_set(f"{self._topic}/status", "offline", retain=True)
        self._client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        self._last_news = ""
        self._set_the_address(url, ca_file)

    def _set_the_address(self, url: str, ca_file: Path | None) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port or _PORTS[parts.scheme]
            if not parts.hostname or parts.scheme not in _PORTS:
                raise ValueError(url)
        except (ValueError, KeyError):
            raise InputError(
                "Give --broker as mqtt://USER@HOST:PORT, or mqtts:// for TLS."
            ) from None
        if parts.password is not None:
            raise InputError(f"Others can see a command's flags. Put it in {PASSWORD_VARIABLE}.")
        if ca_file and parts.scheme != "mqtts":
            raise InputError("--ca-file is for TLS. Start --broker with mqtts://.")
        if parts.username:
            self._client.username_pw_set(unquote(parts.username), os.environ.get(PASSWORD_VARIABLE))
        if parts.scheme == "mqtts":
            try:
                self._client.tls_set_context(ssl.create_default_context(cafile=ca_file))
            except OSError as error:
                raise InputError(f"{ca_file}: it holds no certificate: {error.strerror}.") from None
        self._client.connect_async(parts.hostname, port)

    def start(self, sources: Sequence[Source], inbox: Inbox) -> None:
        def connected(
            client: Client, _: object, __: object, reason: ReasonCode, *___: object
        ) -> None:
            if reason.is_failure:
                self._tell(
                    f"The broker refuses us: {reason}. Check the user and {PASSWORD_VARIABLE}."
                )
                return
            for topic in {source.topic for source in sources} - {""}:
                client.subscribe(topic)
            self._introduce([source.quantity for source in sources])
            self._tell("Connected to the broker.")

        def lost(*_: object) -> None:
            if self._last_news.startswith("Connected"):
                self._tell("The broker has gone. Trying again.")

        def received(_: Client, __: object, message: MQTTMessage) -> None:
            with suppress(Full):  # to wait here would also hold up what we publish
                inbox.put_nowait(
                    Message(message.topic, content_of(message.payload), message.retain)
                )

        client = self._client
        client.on_connect, client.on_disconnect, client.on_message = connected, lost, received
        client.on_connect_fail = lambda *_: self._tell(
            "The broker cannot be reached, or its certificate is not trusted. Trying again."
        )
        client.loop_start()

    def _introduce(self, quantities: list[str]) -> None:
        entities = [*entities_of(quantities), *_COUNT_ENTITIES]
        for entity in entities if self._settings["discovery"] else ():
            topic, payload = describe(entity, self._settings, self._identifier, self._topic)
            self._client.publish(topic, payload, retain=True)
        self._client.publish(f"{self._topic}/status", "online", retain=True)

    def _tell(self, news: str) -> None:
        if news != self._last_news:
            self._last_news = news
            self._say(news)

    def publish(self, state: dict[str, Any]) -> None:
        self._client.publish(f"{self._topic}/state", json.dumps(state))

    def stop(self) -> None:
        self._last_news = ""
        with suppress(RuntimeError, ValueError):  # if it is not connected, its will has said so
            self._client.publish(f"{self._topic}/status", "offline", retain=True).wait_for_publish(
                2
            )
        self._client.disconnect()
        self._client.loop_stop()
