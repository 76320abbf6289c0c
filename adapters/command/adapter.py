"""`[adapter] type = "command"`."""

import json
import math
import os
import re
import shutil
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from adapters.command import process
from adapters.command.reply import ReplyReader, last_line, parse
from adapters.contract import (
    Adapter,
    AdapterConfig,
    LinkError,
    PlantAbsent,
    Reading,
    ReadingError,
    SetupError,
    Wiring,
)
from adapters.links.base import Deadline
from adapters.links.text.settings import Pattern
from adapters.links.text.templates import Template
from adapters.links.trace import trace
from adapters.links.worker import Job, Worker
from adapters.readings import Unusable, as_position, as_reading
from adapters.wording import plain, shown, suggest

T = TypeVar("T")

CLOSE_TIME = 1.0  # seconds
APART = "\0"  # between the parts of one template, as no argument can hold it
_PLACEHOLDER = re.compile(r"\{([^{}:\0]+)(?::[^{}\0]*)?\}|[{}]")


def _a_list(given: Any) -> Any:
    if not isinstance(given, list):
        raise ValueError('no shell is used, so write a list: ["program", "argument", ...]')
    return [str(word) if type(word) in (int, float) else word for word in given]


Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]
FileName = Annotated[Text, Field(min_length=1)]
Arguments = Annotated[list[Text], BeforeValidator(_a_list), Field(min_length=1)]


class CommandConfig(AdapterConfig):
    command: Arguments = Field(
        description="The program and its arguments, in which {NAME} stands for an input's value. "
        "If nothing else passes the setpoint, its values are added as further arguments."
    )
    stdin: bool = Field(
        default=False, description="Pass the setpoint as JSON on the program's standard input."
    )
    input_template: FileName | None = Field(
        default=None, description="A file in which {NAME} stands for an input's value."
    )
    input_file: FileName | None = Field(
        default=None, description="Where input_template is written, filled in, before each run."
    )
    reply_file: FileName | None = Field(
        default=None,
        description="The file that the program writes its reply to, if not its standard output. "
        "It is deleted before each run.",
    )
    pattern: Pattern | None = Field(
        default=None,
        description="A regular expression that picks out the cost and the outputs. "
        "The last match counts.",
    )
    readback: Arguments | None = Field(
        default=None, description="A program that prints where the inputs are, as a JSON list."
    )

    @model_validator(mode="after")
    def _files_fit(self) -> Self:
        if (self.input_template is None) != (self.input_file is None):
            raise ValueError("give both 'input_template' and 'input_file', or neither")
        return self


class CommandAdapter(Adapter[CommandConfig]):
    Config = CommandConfig

    def __init__(self, config: CommandConfig, wiring: Wiring) -> None:
        super().__init__(config, wiring)
        self._input_file, self._reply_file = map(self._path, (config.input_file, config.reply_file))
        deck = self._read_deck()
        self._unknown: list[str] = []  # what looks like a placeholder, and is none
        self._named = False
        text = _PLACEHOLDER.sub(self._escape, APART.join([*config.command[1:], deck]))
        if config.input_template and not self._named:
            raise SetupError(
                f"{config.input_template} names no input. "
                f"Write {{{wiring.inputs[0]}}} where its value belongs."
            )
        key = "'command' with 'input_template'" if config.input_template else "command"
        self._template = Template(text, wiring, key) if self._named else None
        self._reader = ReplyReader(config.pattern, wiring)
        self._worker: Worker | None = None
        self._job: Job | None = None

    def hazards(self) -> list[str]:
        return self._missing() + [
            f"{{{word}}} is no input, so the program gets it as it is written. "
            f"{suggest(word, self.wiring.inputs)}"
            for word in self._unknown[:1]
            if not self._named
        ]

    def open(self) -> None:
        for problem in self._missing():
            raise SetupError(problem)
        for path in filter(None, (self._input_file, self._reply_file)):
            kept = path.with_name(f"{path.name}.orig")
            try:
                if path.is_file() and not kept.exists():
                    shutil.copy2(path, kept)
            except OSError as error:
                raise SetupError(f"cannot keep a copy of {path}: {error.strerror}.") from None

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        return self._in_turn(partial(self._exchange, seq, setpoint, timeout), timeout)

    def readable(self) -> Sequence[bool]:
        return [self.config.readback is not None] * len(self.wiring.inputs)

    def read_position(self, seq: int, timeout: float) -> Sequence[float]:
        if not (command := self.config.readback):
            return super().read_position(seq, timeout)
        ended = self._in_turn(partial(self._run, command, b""), timeout)
        self._check(command, ended, timeout, {})
        try:
            reply = parse(ended.output)
        except Unusable:
            line = shown(last_line(ended.output))
            raise ReadingError(f"the readback prints {line}, not a list like [1.5, 2]") from None
        return as_position(reply, self.wiring)

    def resolution(self) -> Sequence[float | None]:
        return self._template.grids if self._template else super().resolution()

    def close(self) -> None:
        if job := self._cancel():
            until = time.monotonic() + CLOSE_TIME
            while not job.wait(until):
                pass
        if self._worker:
            self._worker.stop()
        self._worker = self._job = None

    def _in_turn(self, work: Callable[[Deadline], T], timeout: float) -> T:
        """On a thread that no interruption reaches, so one program has ended before the next."""
        self._cancel()
        results: list[T] = []
        job = self._job = Job(lambda job: results.append(work(job.deadline)), Deadline(timeout))
        self._worker = self._worker or Worker("command")
        try:
            self._worker.submit(job)
            while not job.wait(math.inf):
                pass
        finally:
            self._cancel()
        if job.error:
            raise job.error
        return results[0]

    def _cancel(self) -> Job | None:
        if job := self._job:
            job.abandoned = True
            job.deadline.cancel()
        return job

    def _exchange(
        self, seq: int, setpoint: Sequence[float], timeout: float, deadline: Deadline
    ) -> Reading:
        command = self.config.command
        arguments, given, sent = self._prepare(seq, setpoint)
        ended = self._run([command[0], *arguments], given, deadline)
        try:
            reply = self._reader.read(self._reply_of(ended))
            reading = as_reading(reply, len(setpoint), self.wiring.needs_cost)
        except ReadingError as error:
            self._check(command, ended, timeout, error.outputs)
            if isinstance(error, Unusable):
                error.confirm(sent)
            raise
        self._check(command, ended, timeout, reading.outputs)
        if reading.applied is None and self._template:
            return Reading(reading.cost, reading.outputs, sent)
        return reading

    def _prepare(self, seq: int, setpoint: Sequence[float]) -> tuple[list[str], bytes, list[float]]:
        """The arguments, the standard input, and the values that they hold."""
        arguments, sent, deck = self.config.command[1:], list(map(float, setpoint)), ""
        try:
            if self._template:
                text, sent = self._template.render(setpoint)
                *arguments, deck = text.split(APART)
            elif not self.config.stdin:
                arguments = [*arguments, *map(repr, sent)]
            if self._reply_file:  # or the last reply could pass for this one
                self._reply_file.unlink(missing_ok=True)
            if self._input_file:
                self._input_file.write_bytes(deck.encode(errors="surrogateescape"))
        except OSError as error:
            raise LinkError(
                f"cannot replace {error.filename}: {error.strerror}", sent=False
            ) from None
        except ValueError as error:
            raise ReadingError(str(error), sent=False) from None
        if not self.config.stdin:
            return arguments, b"", sent
        named = dict(zip(self.wiring.inputs, sent, strict=True))
        request = json.dumps({"seq": seq, "setpoint": sent, "inputs": named})
        return arguments, f"{request}\n".encode(), sent

    def _run(self, command: list[str], given: bytes, deadline: Deadline) -> process.Ended:
        trace("command", ">", f"{command} {given.decode()}")
        name, *arguments = command
        try:
            program = self._find(name) or name
            ended = process.run([program, *arguments], self.wiring.folder, given, deadline)
        except OSError as error:
            raise PlantAbsent(f"cannot start {shown(name)}: {error.strerror}", sent=False) from None
        for line in (*ended.errors.splitlines()[-20:], *ended.output.splitlines()[-20:]):
            trace("command", "<", line)
        return ended

    def _reply_of(self, ended: process.Ended) -> str:
        try:
            if self._reply_file:
                with self._reply_file.open("rb") as file:
                    text = process.tail(file)
            else:
                text = ended.output
        except OSError as error:
            raise Unusable(f"cannot read the reply in {error.filename}: {error.strerror}") from None
        # A program that has failed may have been cut off in the middle of a number.
        return text if ended.status == 0 else text.rpartition("\n")[0]

    @staticmethod
    def _check(
        command: list[str], ended: process.Ended, timeout: float, outputs: Mapping[str, float]
    ) -> None:
        """Raises if the program has failed, with the outputs that it gave all the same."""
        if ended.status == 0:
            return
        name = shown(command[0])
        if ended.status is None:
            raise LinkError(
                f"{name} did not finish within {timeout:.3g} s, and was ended. "
                "If it is only slow, raise [loop] timeout",
                outputs,
            )
        how = f"status {ended.status}" if ended.status > 0 else f"signal {-ended.status}"
        words = plain(last_line(ended.errors) or last_line(ended.output))
        raise ReadingError(f"{name} ended with {how}{': ' * bool(words)}{words}", outputs)

    def _escape(self, found: re.Match[str]) -> str:
        """Braces that name no input are the program's own, as in JSON."""
        if found[1] in self.wiring.inputs:
            self._named = True
            return found[0]
        if (found[1] or "").isidentifier():
            self._unknown.append(found[1])
        return found[0].replace("{", "{{").replace("}", "}}")

    def _read_deck(self) -> str:
        template = self._path(self.config.input_template)
        files = [os.path.realpath(p) for p in (template, self._input_file, self._reply_file) if p]
        if len(set(files)) < len(files):
            raise SetupError("'input_template', 'input_file' and 'reply_file' must all differ.")
        try:
            deck = template.read_bytes().decode(errors="surrogateescape") if template else ""
        except OSError as error:
            raise SetupError(f"cannot read input_template {template}: {error.strerror}.") from None
        if APART in deck:
            raise SetupError(f"input_template {template} is not plain text. Save it as UTF-8.")
        return deck

    def _path(self, name: str | None) -> Path | None:
        if name is None:
            return None
        return self.wiring.folder.absolute() / os.path.expanduser(name)  # noqa: PTH111 (may raise)

    def _find(self, name: str) -> str | None:
        has_folder = "/" in name or (sys.platform == "win32" and "\\" in name)
        with suppress(OSError):
            return shutil.which(str(self._path(name)) if has_folder else name)
        return None

    def _missing(self) -> list[str]:
        problems = []
        for name, *_ in filter(None, (self.config.command, self.config.readback)):
            if self._find(name):
                continue
            fix = "Give its path, relative to the config, or put it on the PATH."
            if self._find(f"./{name}"):
                fix = f'To run the one beside the config, write "./{name}".'
            elif os.path.isfile(self._path(name) or ""):  # noqa: PTH113 (pathlib's may raise)
                fix = "Make it executable, or put its interpreter first in the list."
            elif " " in name:
                fix = "Make each argument an item of its own in the list."
            problems.append(f"the program {shown(name)} cannot be run. {fix}")
        return problems
