"""The config keys of a text instrument, and of its signals."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from adapters.links.base import Address, LinkSettings


def _unescaped(command: str) -> str:
    if re.search(r"\\[rn]", command):
        raise ValueError('\\n and \\r end a line only in "double quotes"; use those')
    return command


def _characters(ending: str) -> str:
    if re.fullmatch(r"(?i)(<?(CR|LF)>?[ +/]?){1,2}", ending):
        meant = "".join({"CR": r"\r", "LF": r"\n"}[n] for n in re.findall("CR|LF", ending.upper()))
        raise ValueError(f'{ending!r} would stand for those letters. Write "{meant}"')
    return ending


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"it is no regular expression: {error}") from None
    return pattern


Ending = Annotated[str, AfterValidator(_unescaped), AfterValidator(_characters)]
Command = Annotated[str, Field(min_length=1), AfterValidator(_unescaped)]
Commands = Annotated[
    list[Command], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]
Pattern = Annotated[str, Field(min_length=1), AfterValidator(_compiles)]
Notation = Literal["decimal", "hex", "signed_hex"]


class TextSettings(LinkSettings):
    on_connect: Commands = Field(
        default_factory=list,
        description="Commands to send after connecting, and again after a missing reply.",
    )
    write_ending: Ending = Field(
        default="\n",
        description="What is added to each command that has no line ending of its own.",
    )
    line_ending: Annotated[Command, AfterValidator(_characters)] | None = Field(
        default=None, description="What ends a reply, besides CR, LF and CRLF."
    )
    reply_gap: float | None = Field(
        default=None,
        gt=0,
        le=10,
        description="For replies with no line ending: the seconds of silence that end one.",
    )
    gap: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="The seconds of silence that must come before each line sent.",
    )
    ack: Pattern | None = Field(
        default=None,
        description="A pattern for the whole line that answers each command. "
        "Any other answer is a refusal.",
    )
    error_query: Command | None = Field(
        default=None, description="A query, such as SYST:ERR?, that is asked after each command."
    )
    no_error: Pattern = Field(
        default=r"(?i)\+?0+(?:[,; ].*)?|no errors?",
        description="A pattern for the whole reply to error_query when there is no error.",
    )
    done: Command | None = Field(
        default=None,
        description="A query, such as *OPC?, that is repeated after the commands of a setpoint "
        "until the instrument has carried them out.",
    )
    done_reply: Pattern = Field(
        default=r"\+?0*1", description="A pattern for the whole reply to done when it has."
    )
    error_pattern: Pattern = Field(
        default=r"(?i)(?<!no )\berr(?:or)?(?![a-z])(?![\s:=,]*\+?0+\s*$)",
        description="A line in which this pattern is found is an error message. "
        "By default, that is the word ERR or ERROR with any code but 0.",
    )
    over_range: Commands = Field(
        default=["ovf", "OL", "OVLD", "overload"],
        description="Words that stand for a value that is over range, in any letter case.",
    )
    no_reading: Commands = Field(
        default_factory=list, description="Words that stand for no value, in any letter case."
    )
    decimal_comma: bool = Field(
        default=False, description="Read 12,5 as 12.5, and refuse 12.5. Commands keep the point."
    )
    stream: bool = Field(
        default=False,
        description="The instrument sends readings unasked, so a reading needs no query.",
    )
    stream_skip: int = Field(
        default=1,
        ge=0,
        le=1000,
        description="Streamed values to pass over before each reading, "
        "since they may have been measured before the setpoint.",
    )
    max_delay: float = Field(
        default=10.0,
        gt=0,
        description="The seconds after which a missing reply can no longer come.",
    )


class Query(Address):
    shorthand = "query"

    query: Command | None = Field(
        default=None,
        description="What asks for the value. Signals with the same query share one reply.",
    )
    pattern: Pattern | None = Field(
        default=None,
        description="A regular expression that picks the value out of a line: "
        "its only group, or the one that has the signal's name.",
    )
    unit: str | None = Field(
        default=None,
        min_length=1,
        description="The unit that other prefixes in a reply are converted to.",
    )
    notation: Notation = Field(
        default="decimal", description="How the number is written. signed_hex is two's complement."
    )

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.query is None and self.pattern is None:
            raise ValueError("give a 'query', or a 'pattern' for a value that comes unasked")
        return self


class Setter(Address):
    shorthand = "command"

    command: Command = Field(description="A template, such as VOLT {value:.3f}.")
    ack: Pattern | None = Field(
        default=None, description="As the link's ack, for this command alone."
    )
    done: Command | None = Field(
        default=None,
        description="As the link's done, but it is waited for before the next command.",
    )
