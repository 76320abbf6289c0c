"""The config keys of an MQTT link and of its signals."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from adapters.links.base import Address, LinkSettings, Secret


class MqttSettings(LinkSettings):
    host: str = Field(min_length=1, description="The broker's name or IP address.")
    port: int | None = Field(
        None, gt=0, lt=65536, description="The broker's port, by default 1883, or 8883 with TLS."
    )
    version: Annotated[Literal["5", "3.1.1"], BeforeValidator(str)] = Field(
        "5", description="The version of MQTT to speak."
    )
    client_id: str = Field("", description="The client's ID, if the broker must not choose one.")
    username: str | None = Field(None, min_length=1, description="The user to log in as.")
    password: Secret | None = Field(None, description="Where that user's password is kept.")
    tls: bool = Field(False, description="Whether to encrypt, and check the broker's certificate.")
    ca_certificate: str | None = Field(
        None, min_length=1, description="A PEM file of authorities to trust, not the system's."
    )
    certificate: str | None = Field(
        None, min_length=1, description="A PEM file with this client's certificate."
    )
    private_key: str | None = Field(
        None, min_length=1, description="A PEM file with the key of this client's certificate."
    )
    private_key_password: Secret | None = Field(
        None, description="Where the password of an encrypted private key is kept."
    )

    @field_validator("host")
    @classmethod
    def _no_url(cls, host: str) -> str:
        if "@" in host or "/" in host:
            raise ValueError("give only the name. 'port', 'username' and 'tls' are keys too")
        return host

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key, needed in (
            ("password", "username"),
            ("private_key", "certificate"),
            ("private_key_password", "certificate"),
            ("certificate", "tls"),
            ("ca_certificate", "tls"),
        ):
            if getattr(self, key) and not getattr(self, needed):
                fix = "tls = true" if needed == "tls" else f"a '{needed}'"
                raise ValueError(f"'{key}' needs {fix}")
        return self


class _Topic(Address):
    shorthand = "topic"

    topic: str = Field(min_length=1, max_length=1000, description="The topic, with no wildcard.")
    field: str | None = Field(
        None,
        pattern=r"^[^.]+(\.[^.]+)*$",
        description="Its key in a JSON payload, with dots between nested keys.",
    )

    @field_validator("topic")
    @classmethod
    def _one_topic(cls, topic: str) -> str:
        if "+" in topic or "#" in topic or not topic.isprintable():
            raise ValueError("name one topic, with no + or # and no control character")
        return topic


class MqttRead(_Topic):
    on_write: bool = Field(
        False, description="Whether the device publishes it once per write, and not periodically."
    )


class MqttWrite(_Topic):
    decimals: int | None = Field(
        None, ge=0, le=15, description="The decimals to send, by default all. 0 sends an integer."
    )
