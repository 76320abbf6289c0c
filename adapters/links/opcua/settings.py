"""The config keys of an OPC UA link and of its signals."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from adapters.links.base import Address, LinkSettings, Secret
from adapters.serial_port.settings import AnyCase

NODE_ID = re.compile(r"(?:ns=(?P<index>\d{1,5});|nsu=(?P<uri>[^;]+);)?(?P<rest>i=\d+|[sgb]=.+)")
DEFAULT_PORT = 4840


class OpcUaSettings(LinkSettings):
    url: str = Field(description="The server's endpoint, such as opc.tcp://127.0.0.1:4840.")
    username: str | None = Field(default=None, min_length=1, description="The user to log in as.")
    password: Secret | None = Field(default=None, description="Where that user's password is kept.")
    certificate: str | None = Field(
        default=None,
        min_length=1,
        description="A file with this client's certificate, in PEM or DER.",
    )
    private_key: str | None = Field(
        default=None, min_length=1, description="A file with the key of this client's certificate."
    )
    private_key_password: Secret | None = Field(
        default=None, description="Where the password of an encrypted private key is kept."
    )
    server_certificate: str | None = Field(
        default=None,
        min_length=1,
        description="A file with the one certificate that the server may have.",
    )
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = Field(
        default="Basic256Sha256",
        description="The security policy that the certificates are used with.",
    )
    mode: Annotated[Literal["sign_and_encrypt", "sign"], AnyCase] = Field(
        default="sign_and_encrypt", description="Whether messages are encrypted as well as signed."
    )
    certificate_login: bool = Field(
        default=False,
        description="Whether to log in with the client's certificate in place of a username.",
    )

    @field_validator("url")
    @classmethod
    def _an_endpoint(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in url:
            raise ValueError("keep the login out of the URL. Give 'username' and 'password'")
        if parts.scheme != "opc.tcp" or not parts.hostname or parts.port == 0:
            raise ValueError('write it as "opc.tcp://127.0.0.1:4840"')
        return (
            url if parts.port else parts._replace(netloc=f"{parts.netloc}:{DEFAULT_PORT}").geturl()
        )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("'password' needs a 'username'")
        if self.certificate_login and self.username:
            raise ValueError("give either 'username' or 'certificate_login', not both")
        files = ("certificate", "private_key", "server_certificate")
        options = ("policy", "mode", "private_key_password", "certificate_login")
        given = [
            key for key in files + options if key in self.model_fields_set and getattr(self, key)
        ]
        if given and (missing := [key for key in files if not getattr(self, key)]):
            raise ValueError(f"'{given[0]}' also needs {' and '.join(map(repr, missing))}")
        return self


class _Node(Address):
    shorthand = "node"

    node: str = Field(description="The node's ID, such as ns=2;s=Heater.Power.")

    @field_validator("node")
    @classmethod
    def _a_node_id(cls, node: str) -> str:
        if not NODE_ID.fullmatch(node):
            raise ValueError(
                'write a node ID, as in "ns=2;s=Power", "ns=2;i=7" or "nsu=URI;s=Power"'
            )
        return node


class OpcUaWrite(_Node):
    readable: bool = Field(
        default=True,
        description="Whether the node is read back, where the input has no read of its own.",
    )


class OpcUaRead(_Node):
    wait_for_update: bool = Field(
        default=False, description="Whether to wait until the value has a new source time stamp."
    )
