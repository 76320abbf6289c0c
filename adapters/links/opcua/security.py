"""Give an asyncua client its login and its certificates."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from adapters.contract import SetupError
from adapters.links.base import require
from adapters.links.opcua.settings import OpcUaSettings


def secure(client: Any, settings: OpcUaSettings, folder: Path) -> None:
    """Raises SetupError."""
    if settings.username:
        client.set_user(settings.username)
    if settings.password:
        client.set_password(settings.password.reveal(folder))
    if not settings.certificate:
        return
    x509 = require("cryptography.x509", "opcua")
    keys = require("cryptography.hazmat.primitives.serialization", "opcua")
    modes = require("asyncua.ua", "opcua").MessageSecurityMode
    policies = require("asyncua.crypto.security_policies", "opcua")

    def load(key: str, pem: Callable[..., Any], der: Callable[..., Any], *more: object) -> Any:
        # No path is shown, in case the key itself was pasted in its place.
        try:
            data = (folder / Path(getattr(settings, key)).expanduser()).read_bytes()
        except (OSError, ValueError, RuntimeError) as error:
            reason = getattr(error, "strerror", "it is no path")
            raise SetupError(
                f"cannot read '{key}' ({reason}). A relative path starts at the config."
            ) from None
        try:
            return (pem if b"-----BEGIN" in data else der)(data, *more)
        except (ValueError, TypeError):
            fix = ", and that 'private_key_password' fits it" if more else ""
            raise SetupError(f"cannot load '{key}'. Check that it is PEM or DER{fix}.") from None

    certificates = x509.load_pem_x509_certificate, x509.load_der_x509_certificate
    own, server = load("certificate", *certificates), load("server_certificate", *certificates)
    secret = settings.private_key_password
    password = secret.reveal(folder).encode() if secret else None
    key = load("private_key", keys.load_pem_private_key, keys.load_der_private_key, password)
    if key.public_key() != own.public_key():
        raise SetupError("'private_key' is not the key of 'certificate'. Give a matching pair.")
    # A server refuses a client whose URI differs from the one in its certificate.
    for extension in own.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)[:1]:
                client.application_uri = uri
    mode = modes.Sign if settings.mode == "sign" else modes.SignAndEncrypt
    policy = getattr(policies, f"SecurityPolicy{settings.policy}")(server, own, key, mode)
    client.security_policy = policy
    client.uaclient.set_security(policy)
    if settings.certificate_login:
        client.user_certificate, client.user_private_key = own, key
