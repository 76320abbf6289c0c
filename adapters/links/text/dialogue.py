"""Questions and replies on one channel, kept in step with no sequence numbers."""

import math
import re
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from adapters.contract import LinkError, ReadingError
from adapters.links.base import Deadline
from adapters.links.text.channel import MAX_REPLY, Channel
from adapters.links.text.replies import PROMPT, Parser, Reply
from adapters.links.text.settings import TextSettings
from adapters.wording import shown

LEAST_SILENCE = 1.0  # seconds before a missing reply is taken for lost
PROMPT_SLACK, PROMPT_MOST = 0.1, 0.25  # seconds, within which a reply follows its question at once
LINE_TIME = 0.05  # seconds for a line that has begun to end
MAX_OWED = 1000

STARTS_AS_NUMBER = re.compile(r"[-+.]*[0-9]")


@dataclass(eq=False)
class Question:
    """What is sent, and what takes each part of the reply, which may have several lines."""

    text: str
    parsers: Mapping[str, Parser]
    latency: float = 0.0  # of the last reply, and infinite if that did not come
    audited: bool = False


@dataclass(eq=False)
class Answer:
    question: Question
    replies: dict[str, Reply] = field(default_factory=dict)


class Unrecognised(ReadingError):
    """The device has answered, but not with what was asked for."""

    def __init__(self, message: str, answer: Answer) -> None:
        super().__init__(message)
        self.answer = answer


class Dialogue:
    """Counts the replies that it is owed, and trusts a reply only if no earlier one is."""

    def __init__(
        self,
        channel: Channel,
        settings: TextSettings,
        streamed: Callable[[str], bool],
        report_late: Callable[[Answer], None],
    ) -> None:
        """`streamed` takes the lines that are expected to come unasked."""
        self.channel, self._settings = channel, settings
        self._streamed, self._report_late = streamed, report_late
        self._complaint = re.compile(settings.error_pattern)
        self.probes: Sequence[Question] = ()  # harmless questions, to see that the device is there
        self.complaints: deque[str] = deque(maxlen=20)  # error messages; the caller clears them
        self.unasked: list[str] = []  # the last few other lines that came with nothing owed
        self.misses = 0  # questions that got no answer, or connections lost
        self._owed: deque[Answer] = deque(maxlen=MAX_OWED)
        self._late: list[Answer] = []  # whose questions are certain only once all have come
        self.mixed = False  # replies to different questions are owed
        self._other: str | None = None  # the last line since the question that is no reply
        self._asked_at = self._owed_since = 0.0
        self._replied_at: float | None = None  # of the last reply, if since the last question
        self._delay = 0.0  # how late the first of them was, at worst
        self._prompt = False  # it came as an answer to the last question would
        self._on_trial = False  # replies were given up early, on the strength of that
        self._retested = False  # since the first of them was asked for
        self._probed = 0

    @property
    def in_step(self) -> bool:
        return not self._owed

    def write_off(self) -> None:
        """Give up the replies that are owed."""
        self._owed.clear()
        self._late.clear()

    def post(self, question: Question, deadline: Deadline) -> Answer:
        """Ask, and do not wait."""
        self.channel.send(question.text, deadline)
        self._asked_at, self._replied_at, self._other = time.monotonic(), None, None
        if not (self._owed or self._on_trial):
            self._owed_since, self._retested = self._asked_at, False
        self._owed.append(answer := Answer(question))
        first = self._owed[0].question
        self.mixed = len(self._owed) > 1 and (self.mixed or first.parsers is not question.parsers)
        return answer

    def ask(self, question: Question, deadline: Deadline) -> Answer:
        """Raises LinkError, or Unrecognised."""
        self.get_in_step(deadline, question)
        timeout, complaints = deadline.left(), len(self.complaints)
        answer = self.post(question, deadline)
        while self._owed:
            if not self.take_line(math.inf, deadline, waited_for=answer):
                raise self._no_reply(answer, timeout, complaints, deadline)
        question.latency = time.monotonic() - self._asked_at
        self.channel.forget_echoes()
        on_trial, self._on_trial = self._on_trial, False
        if on_trial and not self._prompt:  # it may be the reply to an earlier question after all
            self._owed.append(Answer(question))
            self.mixed = True
            raise self._out_of_step()
        return answer

    def catch_up(self, deadline: Deadline) -> None:
        """Account for the lines that are here already."""
        if self.channel.transport.fetches and self._owed:
            return
        while self.take_line(0.0, deadline):
            if not deadline.left():
                raise LinkError(f"{self.channel.transport.name} sends without pause")

    def check_alive(self, deadline: Deadline) -> None:
        """If the device has been silent since the last question, ask until it is not."""
        if self._owed and self.probes and self.channel.heard_at < self._asked_at:
            self._probe(deadline, self.probes[0])

    def get_in_step(self, deadline: Deadline, question: Question) -> None:
        """Wait until every reply has come, or the device has answered and then kept silent."""
        timeout = deadline.left()
        self.catch_up(deadline)
        if not (self._owed or self._settings.stream) and self._digits_pending(deadline):
            self._owed.append(Answer(question))  # or they would run into the reply
            self._owed_since, self._replied_at, self.mixed = time.monotonic(), None, True
        if not self._owed:
            return
        if self._replied_at is None:
            self._probe(deadline, question)
        most = self._settings.max_delay
        while self._owed and self._replied_at is not None:
            longest = max(timeout, min(max(1.5 * self._delay, LEAST_SILENCE), most))
            silence = min(LEAST_SILENCE, longest) if self._prompt else longest
            # A device that hung for long may be quick again, and one more question shows it.
            retest = not self._retested and silence > LEAST_SILENCE + 2 * PROMPT_MOST
            due = self._replied_at + (PROMPT_MOST if retest else silence)
            if time.monotonic() < due:
                if not self.take_line(due, deadline) and not deadline.left():
                    break
            elif not retest:
                self.write_off()
                self._on_trial = silence < longest
            elif deadline.left() < min(0.5 * timeout, PROMPT_MOST):
                break
            else:
                self._retested = True
                self._probe(deadline, question)
        # A question that has no time to be answered would only lose the step again.
        if self._owed or deadline.left() < min(0.8 * timeout, 3 * question.latency, PROMPT_MOST):
            raise self._out_of_step()

    def take_line(self, until: float, deadline: Deadline, waited_for: Answer | None = None) -> bool:
        """Account for one line. False if none came in time."""
        line = self.channel.next_line(until, deadline, bool(self._owed))
        if line is None:
            return False
        start = self.channel.echo_end(line)
        if len(line) <= MAX_REPLY and (self._streamed(line) or self._fill(line, start, waited_for)):
            return True
        if rest := line[start:]:
            if self._complaint.search(rest):
                self.complaints.append(line)
            elif not self._owed:
                self.unasked[:] = [*self.unasked[-9:], rest.strip()]
            elif re.search("[0-9]", rest) or not re.search("[0-9]", self._other or ""):
                self._other = line
        return True

    def _fill(self, line: str, start: int, waited_for: Answer | None) -> bool:
        for answer in self._owed:
            parsers, before = answer.question.parsers, len(answer.replies)
            for name, parser in parsers.items():
                if name not in answer.replies and (reply := parser.recognise(line, start)):
                    answer.replies[name] = reply
            if len(answer.replies) > before:
                if len(answer.replies) == len(parsers):
                    self._complete(answer, late=answer is not waited_for)
                return True
        return False

    def _complete(self, answer: Answer, late: bool) -> None:
        now, usual = time.monotonic(), self._owed[-1].question.latency
        if self._replied_at is None:
            self._delay = now - self._owed_since
            self._prompt = now - self._asked_at <= min(2 * usual + PROMPT_SLACK, PROMPT_MOST)
        else:
            self._prompt = False  # it works through a queue
        self._replied_at = now
        self._owed.remove(answer)
        if late:
            self._late.append(answer)
            if not (self.mixed and self._owed):
                for each in self._late:
                    self._report_late(each)
                self._late.clear()

    def _digits_pending(self, deadline: Deadline) -> bool:
        if not self.channel.pending:
            return False
        if STARTS_AS_NUMBER.match(self.channel.pending):
            self.take_line(time.monotonic() + (self._settings.reply_gap or 0) + LINE_TIME, deadline)
        return bool(re.match(r"[-+.0-9]", self.channel.pending))

    def _probe(self, deadline: Deadline, otherwise: Question) -> None:
        """The probes take turns, as the device may have stopped answering just one of them."""
        self._probed += 1
        question = self.probes[self._probed % len(self.probes)] if self.probes else otherwise
        if self._owed and question is self._owed[-1].question and len(self.probes) > 1:
            self._probed += 1
            question = self.probes[self._probed % len(self.probes)]
        timeout, complaints = deadline.left(), len(self.complaints)
        answer = self.post(question, deadline)
        while self._replied_at is None:
            if not self.take_line(math.inf, deadline):
                raise self._no_reply(answer, timeout, complaints, deadline)

    def _out_of_step(self) -> LinkError:
        name = self.channel.transport.name
        return LinkError(f"getting back in step with {name} after a missing reply")

    def _no_reply(
        self, answer: Answer, timeout: float, complaints: int, deadline: Deadline
    ) -> LinkError | Unrecognised:
        text, other = answer.question.text, self._other
        asked = shown(text.strip())
        if deadline.cancelled:
            return LinkError(f"the wait for the reply to {asked} was interrupted")
        answer.question.latency = math.inf
        self.misses += 1
        if len(self.complaints) > complaints:
            return Unrecognised(f"it answers {asked} with {shown(self.complaints.pop())}", answer)
        if answer.replies:
            return Unrecognised(f"no line of the reply to {asked} fits the pattern", answer)
        if other and re.search("[0-9]", other) and other.expandtabs().isprintable():
            return Unrecognised(
                f"cannot tell the reading in {shown(other)}, the reply to {asked}. "
                "Set a 'pattern' that picks it out",
                answer,
            )
        if (pending := self.channel.pending) and not PROMPT.fullmatch(pending):
            hint = (
                f"It sent {shown(pending)} and no end of line: check line_ending and baudrate, "
                "or set reply_gap if its replies have no ending."
            )
        elif other:
            hint = f"It sent {shown(other)}. Check the command, or if that reply stands for a bad "
            hint += "reading, add it to over_range or no_reading."
        elif not text.endswith(("\r", "\n", self._settings.line_ending or "\n")):
            hint = "The command has no line ending; most devices need \\n or \\r."
        else:
            hint = "Check the command, its line ending (write_ending) and any baudrate. "
            hint += "For a slow device, set a 'gap' between commands, or raise the timeout."
        name = self.channel.transport.name
        return LinkError(f"no reply to {asked} from {name} within {timeout:.2g} s. {hint}")
