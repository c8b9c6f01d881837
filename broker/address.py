"""Where a broker is, and the credentials for it. Those come from the environment alone."""

import os
import ssl
from dataclasses import dataclass
from functools import cache
from urllib.parse import urlsplit

from packemu.core.errors import ScenarioError

USERNAME, PASSWORD = "PACKEMU_MQTT_USERNAME", "PACKEMU_MQTT_PASSWORD"
CA_FILE, CERT_FILE, KEY_FILE = "PACKEMU_MQTT_CA_FILE", "PACKEMU_MQTT_CERT_FILE", "PACKEMU_MQTT_KEY_FILE"


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool = False
    embedded: bool = False

    @classmethod
    def parse(cls, url: str) -> "Address":
        if "@" in url:  # not echoed, because it may hold a password
            raise ScenarioError(f"--broker: take the user and password out of the URL. Set {USERNAME} and {PASSWORD}.")
        try:
            parts = urlsplit(url)
            tls = parts.scheme == "mqtts"
            address = cls(parts.hostname or "", parts.port or (8883 if tls else 1883), tls)
            valid = parts.scheme in ("mqtt", "mqtts") and address.host.encode("idna") and parts.port != 0
        except ValueError:
            valid = False
        if not valid or parts.path.strip("/") or parts.query:
            raise ScenarioError(
                f"--broker: {url.partition('?')[0]!r} is not a broker. "
                "Use embedded, memory, mqtt://HOST:PORT or mqtts://HOST:PORT."
            )
        address.tls_context()
        return address

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def credentials(self) -> tuple[str | None, str | None]:
        if self.embedded:
            return None, None
        return os.environ.get(USERNAME) or None, os.environ.get(PASSWORD) or None

    def tls_context(self) -> ssl.SSLContext | None:
        """Always verifies the broker's certificate and its name."""
        files = (os.environ.get(name) or None for name in (CA_FILE, CERT_FILE, KEY_FILE))
        return _context(*files) if self.tls else None


@cache
def _context(authority: str | None, certificate: str | None, key: str | None) -> ssl.SSLContext:
    variable, file = CA_FILE, authority
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            variable, file = CERT_FILE, certificate
            context.load_cert_chain(certificate, key)
    except OSError as error:
        raise ScenarioError(f"{variable}: cannot use {file}: {error.strerror}. Name a PEM file.") from None
    return context
