"""One connection to a broker. It is never resumed, as paho would then send old messages again."""

import socket
import ssl
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from adapters.contract import LinkError, PlantAbsent, SetupError
from adapters.links import sockets
from adapters.links.base import Deadline, require
from adapters.links.mqtt.settings import MqttSettings

KEEP_ALIVE = 10  # seconds
EXPIRY = 1  # seconds for which a broker may keep a setpoint for a device that is away
FIXES = {
    132: 'Set version = "3.1.1".',
    133: "Give a 'client_id' that it accepts.",
    134: "Check 'username' and 'password'.",
    135: "Check 'username' and 'password'.",
}
CONNECTED = 0  # stands for the CONNECT packet, which has no message number


class Session:
    """paho's thread holds `changed` while it calls `on_message` or notes an acknowledgement."""

    def __init__(
        self, settings: MqttSettings, folder: Path, on_message: Callable[[Any], None]
    ) -> None:
        """Raises SetupError."""
        paho = require("paho.mqtt.client", "mqtt")
        self._settings, self._on_message = settings, on_message
        self._port = settings.port or (8883 if settings.tls else 1883)
        self.place = f"{settings.host}:{self._port}"
        self.changed, self._lost = threading.Condition(), ""
        self._acks: dict[int, Any] = {}
        self._properties = None
        if settings.version == "5":
            self._properties = paho.Properties(paho.PacketTypes.PUBLISH)
            self._properties.MessageExpiryInterval = EXPIRY
        self._client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2,
            settings.client_id,
            protocol=paho.MQTTv5 if self._properties else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        client.connect_timeout, client.max_inflight_messages = sockets.CONNECT_TIME, 0
        if settings.username:
            password = settings.password and settings.password.reveal(folder)
            client.username_pw_set(settings.username, password)
        if settings.tls:
            client.tls_set_context(_tls(settings, folder))
        client.on_socket_open = lambda _, __, opened: opened.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        client.on_connect = lambda _, __, flags, reason, more: self._note(CONNECTED, reason)
        client.on_subscribe = lambda _, __, number, reasons, more: self._note(number, reasons)
        client.on_publish = lambda _, __, number, reason, more: self._note(number, reason)
        client.on_disconnect = lambda _, __, flags, reason, more: self._lose(flags, reason)
        client.on_message = lambda _, __, message: self._receive(message)

    def open(self, topics: Collection[str], deadline: Deadline) -> None:
        client = self._client
        try:
            client.connect(self._settings.host, self._port, KEEP_ALIVE)
        except ssl.SSLCertVerificationError as error:
            raise SetupError(
                f"the certificate of {self.place} is not trusted ({error.verify_message}). "
                "Check 'ca_certificate', and that 'host' is the name in the certificate."
            ) from None
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise PlantAbsent(f"cannot connect to {self.place}: {reason}", sent=False) from None
        client.loop_start()
        try:
            answer = self.acknowledgement(CONNECTED, deadline)
        except LinkError as error:
            fix = "Check 'tls', the certificates and 'version'." if self._lost else ""
            raise PlantAbsent(f"{error}. {fix}".strip(), sent=False) from None
        if answer.is_failure:
            text = f"{self.place} refused the connection: {answer}."
            if answer.value in FIXES:
                raise SetupError(f"{text} {FIXES[answer.value]}")
            raise PlantAbsent(text, sent=False)
        if topics:  # at QoS 0, a broker keeps no queue of old readings
            _, number = client.subscribe([(topic, 0) for topic in topics])
            for topic, answer in zip(topics, self.acknowledgement(number, deadline), strict=True):
                if answer.is_failure:
                    raise SetupError(
                        f"{self.place} refused the subscription to {topic}: {answer}. "
                        "Give this user access to it."
                    )

    def publish(self, topic: str, payload: bytes) -> int:
        """Gives the message's number.

        Under 3.1.1 a message cannot expire, so it goes at QoS 0, which a broker need not keep.
        """
        qos = 1 if self._properties else 0
        return int(self._client.publish(topic, payload, qos, properties=self._properties).mid)

    def acknowledgement(self, number: int, deadline: Deadline) -> Any:
        with self.changed:
            if not self.wait(lambda: number in self._acks, deadline):
                raise LinkError(f"no reply from the broker at {self.place}")
            return self._acks.pop(number)

    def wait(self, condition: Callable[[], bool], deadline: Deadline) -> bool:
        """Hold `changed` for this. False if the time ran out. Raises LinkError."""
        while not condition():
            self.check(sent=True)
            if not (seconds := deadline.slice()):
                return False
            self.changed.wait(seconds)
        return True

    def check(self, sent: bool = False) -> None:
        if self._lost:
            raise LinkError(f"lost the broker at {self.place}: {self._lost}", sent=sent)

    def close(self) -> None:
        with self.changed:
            self._lost = self._lost or "the link was closed"
        if connection := self._client.socket():
            sockets.discard_on_close(connection)
            self._client.disconnect()
            with suppress(OSError):  # a full buffer would hold up paho's thread
                socket.socket.shutdown(connection, socket.SHUT_RD)
        with suppress(AttributeError):  # paho forgets its thread when that ends by itself
            self._client.loop_stop()
        if connection:
            connection.close()

    def _note(self, number: int, answer: Any) -> None:
        with self.changed:
            self._acks[number] = answer
            self.changed.notify()

    def _lose(self, flags: Any, reason: Any) -> None:
        with self.changed:
            said = flags.is_disconnect_packet_from_server
            self._lost = self._lost or (str(reason) if said else "the connection ended")
            self.changed.notify()

    def _receive(self, message: Any) -> None:
        with self.changed:
            if not self._lost:
                self._on_message(message)
                self.changed.notify()


def _tls(settings: MqttSettings, folder: Path) -> ssl.SSLContext:
    def path(name: str | None) -> Path | None:
        return folder / Path(name).expanduser() if name else None

    secret, keys = settings.private_key_password, "'ca_certificate'"
    try:
        context = ssl.create_default_context(cafile=path(settings.ca_certificate))
        if certificate := path(settings.certificate):
            keys = "'certificate' and 'private_key'"
            # With no password at all, OpenSSL would ask for one on the terminal.
            password = secret.reveal(folder) if secret else ""
            context.load_cert_chain(certificate, path(settings.private_key), password)
    except (OSError, ValueError, RuntimeError) as error:
        # No path is shown, in case the key itself was pasted in its place.
        reason = getattr(error, "strerror", None) or "it is no path"
        raise SetupError(
            f"cannot load {keys} ({reason}). Give PEM files, with paths that start at the config, "
            "and 'private_key_password' for an encrypted key."
        ) from None
    return context
