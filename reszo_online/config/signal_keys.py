"""The keys that tie an input, an output or the objective to a link or a formula."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field


def _text_or_table(value: Any) -> Any:
    if not isinstance(value, str | dict):
        raise ValueError("must be text in quotes, or a table in braces")
    return value


# Its keys depend on the type of the link, so config/links.py checks them.
AnyAddress = Annotated[str | dict[str, Any], BeforeValidator(_text_or_table)]


class Signal(BaseModel):
    link: str | None = Field(
        default=None,
        description="The name of the link that carries it. With one link, it is optional.",
    )


class InputSignal(Signal):
    write: AnyAddress | None = Field(
        default=None, description="Where on the link the setpoint is written."
    )
    read: AnyAddress | None = Field(
        default=None, description="Where on the link the input's present value is read back."
    )


class OutputSignal(Signal):
    read: AnyAddress | None = Field(
        default=None, description="Where on the link the output is read."
    )
    expression: str | None = Field(
        default=None, description="A formula of inputs and other outputs that gives this output."
    )


class ObjectiveSignal(Signal):
    read: AnyAddress | None = Field(default=None, description="Where on the link the cost is read.")
    expression: str | None = Field(
        default=None, description="A formula of inputs and outputs that gives the cost."
    )
