"""Listen for extra replies, since one could leave every later reading a cycle behind."""

import time
from collections.abc import Sequence

from adapters.contract import LinkError, ReadingError
from adapters.links.base import Deadline
from adapters.links.text.dialogue import LINE_TIME, STARTS_AS_NUMBER, Answer, Dialogue, Question
from adapters.links.text.replies import NumberParser
from adapters.wording import shown

AUDIT_EVERY, AUDIT_PERIOD = 50, 0.5  # readings and seconds, at least, between routine audits
# Seconds that an audit listens: as routine, when in doubt, and when the reply has a label, as a
# debug print or an acknowledgement would.
ROUTINE, IN_DOUBT, LABELLED = 0.02, 0.25, 1.0
SHARE = 0.7  # of the time that is left, at most


class Ambiguous(ReadingError):
    """A reply may not belong to its question, so none is used."""


class Auditor:
    """Asks for numbers, and gives them only if nothing suggests that they are another's."""

    def __init__(self, dialogue: Dialogue, parsers: Sequence[NumberParser], streams: bool) -> None:
        self._dialogue, self._parsers, self._streams = dialogue, parsers, streams
        self.in_doubt = True
        self._count, self._audited_at = 0, 0.0
        self._quiet = 0.0  # the longest that the device has been seen to say nothing unasked
        self._needed = 0.0  # the quiet that would show it not to stream
        self._pause_until = 0.0  # no question before then, so that a stream can show itself
        self._last: Answer | None = None

    def ask(self, questions: Sequence[Question], deadline: Deadline, answers: list[Answer]) -> None:
        """Adds to `answers` those that can be trusted, even if it raises."""
        dialogue = self._dialogue
        self.in_doubt |= not dialogue.in_step
        dialogue.get_in_step(deadline, questions[0])
        self._finish_pause(deadline)
        if self._extra(after_reply=False):
            self.in_doubt, self._quiet = True, 0.0
        try:
            for number, question in enumerate(questions, 1):
                self._last = dialogue.ask(question, deadline)
                answers.append(self._last)
                if not question.audited and number < len(questions):
                    self._listen(min(LINE_TIME, 0.3 * deadline.left() / len(questions)), deadline)
                elif dialogue.unasked:
                    self._listen(0.0, deadline)
            self._audit(answers, deadline)
        except Ambiguous:
            answers.clear()
            raise

    def _audit(self, answers: Sequence[Answer], deadline: Deadline) -> None:
        self._count += 1
        latency = max(answer.question.latency for answer in answers)
        if not (self._streams or self._dialogue.channel.transport.fetches):
            # What looks like a slow reply may be the next value of a stream.
            self._needed = max(self._needed, 1.25 * latency if latency > LINE_TIME else 0.0)
        seconds = 0.0
        if self.in_doubt or not all(answer.question.audited for answer in answers):
            labelled = any(reply.label for answer in answers for reply in answer.replies.values())
            seconds = 2 * latency + (LABELLED if labelled else IN_DOUBT)
        elif self._count >= AUDIT_EVERY and time.monotonic() > self._audited_at + AUDIT_PERIOD:
            seconds = 2 * latency + ROUTINE
        if self._needed > self._quiet:
            seconds = max(seconds, 1.2 * self._needed)
        started, seconds = time.monotonic(), min(seconds, SHARE * deadline.left())
        self._listen(seconds, deadline)
        if not seconds or deadline.cancelled:
            return
        self._quiet = max(self._quiet, seconds)
        if self._needed > self._quiet:
            self._pause_until = started + 1.2 * self._needed
            raise Ambiguous(
                "the reply took so long that it may have come unasked, so it is not used. "
                "The controller listens once to find out"
            )
        self.in_doubt, self._count, self._needed = False, 0, 0.0
        self._audited_at = time.monotonic()
        for answer in answers:
            answer.question.audited = True

    def _finish_pause(self, deadline: Deadline) -> None:
        if not self._pause_until:
            return
        until, self._pause_until = self._pause_until, 0.0
        self._listen(until - time.monotonic(), deadline)
        if time.monotonic() < until:
            self._pause_until = until
        else:
            self._quiet = 1.2 * self._needed
        if self._pause_until or deadline.left() < self._needed / 1.25:
            raise LinkError("listening once for replies that come unasked")

    def _listen(self, seconds: float, deadline: Deadline) -> None:
        """Raises Ambiguous."""
        dialogue, started = self._dialogue, time.monotonic()
        while not (extra := self._extra(after_reply=True)):
            if not dialogue.take_line(started + seconds, deadline):
                return
        # The same may happen again, so the next audit listens for at least as long.
        self._needed = max(self._needed, 1.5 * (time.monotonic() - started))
        self.in_doubt, self._quiet = True, 0.0
        until = time.monotonic() + LINE_TIME
        while time.monotonic() < until and dialogue.take_line(until, deadline):
            pass
        dialogue.unasked.clear()
        assert self._last is not None
        first = next(iter(self._last.replies.values())).line
        raise Ambiguous(
            f"{shown(self._last.question.text.strip())} got two replies, {shown(first)} and "
            f"{shown(extra)}. If one answers a command, set 'ack'. If the instrument sends "
            "readings unasked, set 'stream'. Otherwise, pick the right one with a 'pattern'"
        )

    def _extra(self, after_reply: bool) -> str | None:
        """Takes the lines that came unasked, and gives the first that may be a reading."""
        if not (unasked := self._dialogue.unasked):
            return None
        lines, parsers = unasked.copy(), self._last.question.parsers.values() if self._last else ()
        unasked.clear()
        # With no pattern to say otherwise, the reply may have been a status, and this the reading.
        guessed = after_reply and any(getattr(p, "pattern", "") is None for p in parsers)
        for line in lines:
            if guessed and STARTS_AS_NUMBER.match(line):
                return line
            if any(parser.recognise(line) for parser in self._parsers):
                return line
        return None
