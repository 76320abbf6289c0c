"""CURVE: both ends prove who they are, and the traffic is encrypted."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from pydantic import Field, SecretStr
from zmq.utils import z85

from adapters.contract import AdapterConfig, SetupError

KEY_LENGTH = 40  # characters of Z85
MAX_KEY_FILE = 1 << 16

_HELP = "40 characters of Z85 text, as zmq.curve_keypair() makes"


class CurveConfig(AdapterConfig):
    secret_key: SecretStr | None = Field(
        None, description="The controller's secret key of 40 characters, in place of the file."
    )
    secret_key_file: str | None = Field(
        None, description="The file with the controller's secret key, relative to the config."
    )
    peer_key: str | list[str] = Field(
        description="The other end's public key. With `bind`, it may be a list."
    )


@dataclass(frozen=True)
class Keys:
    secret: bytes = field(repr=False)
    peers: tuple[bytes, ...]

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether to admit a peer. pyzmq's authenticator calls it by this name."""
        return key in self.peers


def load_keys(config: CurveConfig | None, folder: Path) -> Keys | None:
    """Raises SetupError, whose text never holds a key."""
    if config is None:
        return None
    if not zmq.has("curve"):
        raise SetupError("this ZeroMQ was built without CURVE. Install pyzmq from its wheel.")
    if config.secret_key is not None and config.secret_key_file is None:
        secret = _key(config.secret_key.get_secret_value(), "curve.secret_key")
    elif config.secret_key_file is not None and config.secret_key is None:
        secret = _key(_read(folder / config.secret_key_file), "the key in curve.secret_key_file")
    else:
        raise SetupError("curve needs exactly one of 'secret_key' and 'secret_key_file'")
    peers = [config.peer_key] if isinstance(config.peer_key, str) else config.peer_key
    if not peers:
        raise SetupError("curve.peer_key is empty. Give the public key of the other end.")
    return Keys(secret, tuple(_key(peer, "curve.peer_key") for peer in peers))


def _read(path: Path) -> str:
    """The key from a certificate that `zmq.auth` wrote, or from a file that holds nothing else."""
    try:
        with path.open("rb") as file:
            text = file.read(MAX_KEY_FILE).decode("utf-8-sig", "replace")
    except (OSError, ValueError) as error:
        # No path is shown, in case the key itself was pasted in its place.
        reason = getattr(error, "strerror", error)
        raise SetupError(
            f"cannot read curve.secret_key_file ({reason}). A relative path starts at the config."
        ) from None
    entry = re.search(r'^\s*secret-key\s*=\s*"(.*)"', text, re.MULTILINE)
    if not entry and "public-key" in text:
        raise SetupError("curve.secret_key_file holds only a public key. Use the .key_secret file.")
    return entry[1] if entry else text


def _key(text: str, what: str) -> bytes:
    key = text.strip().encode("ascii", "replace")
    if len(key) == KEY_LENGTH and text.isascii() and set(key) <= set(z85.Z85CHARS):
        try:
            zmq.curve_public(key)  # refuses a group of characters that overflows 32 bits
        except zmq.ZMQError:
            pass
        else:
            return key
    raise SetupError(f"{what} must be {_HELP}")
