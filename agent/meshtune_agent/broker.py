"""How either daemon reaches the MQTT broker."""

import ssl
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import aiomqtt

from meshtune_agent.config_file import ConfigError, read_secret

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}

KEEPALIVE_S = 15
TIMEOUT_S = 10
MAX_QUEUED_MESSAGES = 20_000


@dataclass(frozen=True)
class BrokerConfig:
    url: str = "mqtt://127.0.0.1:1883"
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: str | None = None
    ca_file: str | None = None

    def __post_init__(self) -> None:
        if "@" in self.url:
            raise ValueError("url must not hold a login, since it is logged; use username and password_file")
        parts = urlsplit(self.url)
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or parts.port == 0:
            raise ValueError(f"url {self.url!r} must look like mqtts://host:8883 or mqtt://host:1883")
        if self.ca_file and parts.scheme != "mqtts":
            raise ValueError("ca_file is set, so url must start with mqtts://")

    def client(self, identifier: str) -> aiomqtt.Client:
        """An MQTT 3.1.1 client with a clean session: a command that waited in a queue is of no use."""
        parts = urlsplit(self.url)
        return aiomqtt.Client(
            parts.hostname or "",
            parts.port or _DEFAULT_PORTS[parts.scheme],
            identifier=identifier,
            username=self.username,
            password=read_secret(self.password_file) if self.password_file else self.password,
            tls_context=self._tls_context() if parts.scheme == "mqtts" else None,
            protocol=aiomqtt.ProtocolVersion.V311,
            clean_session=True,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            max_queued_incoming_messages=MAX_QUEUED_MESSAGES,
        )

    def _tls_context(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise ConfigError(f"{self.ca_file}: not a readable CA certificate: {error}") from None
