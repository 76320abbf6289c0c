"""The signals of a text instrument: those that are asked for, and those that it streams."""

import math
from collections.abc import Callable, Mapping, Sequence

from adapters.contract import LinkError, SetupError
from adapters.links.base import Deadline, Sample
from adapters.links.text.audit import Ambiguous, Auditor
from adapters.links.text.channel import Channel
from adapters.links.text.dialogue import Answer, Dialogue, Question, Unrecognised
from adapters.links.text.replies import NumberParser
from adapters.links.text.settings import TextSettings
from adapters.wording import shown


class Reader:
    def __init__(
        self,
        channel: Channel,
        settings: TextSettings,
        parsers: Mapping[str, NumberParser],
        queries: Mapping[str, str | None],
        report_stray: Callable[[Mapping[str, float]], None],
    ) -> None:
        """A signal with no query is streamed."""
        self._channel, self._settings = channel, settings
        self._parsers, self._report_stray = parsers, report_stray
        self.dialogue = Dialogue(channel, settings, self._take_streamed, self._report)
        self._streams = {name: parsers[name] for name, text in queries.items() if text is None}
        shared: dict[str, dict[str, NumberParser]] = {}
        for name, text in queries.items():
            if text is not None:
                shared.setdefault(text, {})[name] = parsers[name]
        self.questions = [Question(text, fields) for text, fields in shared.items()]
        self._question_of = {name: q for q in self.questions for name in q.parsers}
        if settings.stream and self._streams:
            for name in (n for n in self._question_of if parsers[n].pattern is None):
                raise SetupError(
                    f"'{name}' needs a 'pattern', to tell its reply from lines that come unasked."
                )
        asked = [parsers[name] for name in self._question_of]
        self._auditor = Auditor(self.dialogue, asked, settings.stream)
        # A reply that follows a command at once may be an acknowledgement, which the pause before
        # a reading lets pass. So doubt about the one kind must not be cleared by the other.
        self._ping_auditor = Auditor(self.dialogue, asked, streams=True)
        self._skips: dict[str, int] = {}  # of each streamed signal that is waited for
        self._caught: dict[str, Sample] = {}

    def doubt(self) -> None:
        self._auditor.in_doubt = self._ping_auditor.in_doubt = True

    def quickest(self) -> list[str]:
        """The signals that are cheapest to read."""
        if not self.questions:
            return list(self._streams)[:1]
        return list(min(self.questions, key=lambda question: question.latency).parsers)

    def read(
        self, names: Sequence[str], deadline: Deadline, samples: dict[str, Sample], careful: bool
    ) -> None:
        """Fills `samples`, as far as it gets. If not `careful`, any answer will do."""
        if asked := [name for name in names if name in self._question_of]:
            self._ask(asked, deadline, samples, careful)
        if streamed := [name for name in names if name in self._streams]:
            self._listen(streamed, deadline, samples)

    def _ask(
        self, names: Sequence[str], deadline: Deadline, samples: dict[str, Sample], careful: bool
    ) -> None:
        questions = list(dict.fromkeys(self._question_of[name] for name in names))
        # A query that gets no reply must not keep the others from being asked.
        questions.sort(key=lambda question: math.isinf(question.latency))
        answers: list[Answer] = []
        problem = ""
        try:
            (self._auditor if careful else self._ping_auditor).ask(questions, deadline, answers)
        except Unrecognised as error:
            problem = str(error)
            if error.answer.question in questions and not self.dialogue.mixed:
                answers.append(error.answer)
        except Ambiguous as error:
            problem = str(error)
        finally:
            found = {n: s for answer in answers for n, s in self._values(answer, careful).items()}
            samples.update((name, found.pop(name)) for name in names if name in found)
            if found:
                self._report_stray({name: sample.number for name, sample in found.items()})
        if problem:
            read = {name for answer in answers for name in answer.replies}
            samples.update((name, Sample(problem=problem)) for name in names if name not in read)

    def _values(self, answer: Answer, learn: bool) -> dict[str, Sample]:
        alone = len(answer.question.parsers) == 1
        return {
            name: self._parsers[name].read(reply, alone, learn)
            for name, reply in answer.replies.items()
            if name in self._parsers
        }

    def _report(self, answer: Answer) -> None:
        values = self._values(answer, learn=False)
        self._report_stray({name: sample.number for name, sample in values.items()})

    def _listen(self, names: Sequence[str], deadline: Deadline, samples: dict[str, Sample]) -> None:
        timeout, heard_at = deadline.left(), self._channel.heard_at
        self.dialogue.catch_up(deadline)
        self._channel.skip_begun_line()
        self._skips, self._caught = dict.fromkeys(names, self._settings.stream_skip), samples
        try:
            while self._skips:
                if not (deadline.left() and self.dialogue.take_line(math.inf, deadline)):
                    raise self._no_value(timeout, self._channel.heard_at > heard_at)
        finally:
            self._skips = {}

    def _no_value(self, timeout: float, heard: bool) -> LinkError:
        name, left = next(iter(self._skips.items()))
        if left < self._settings.stream_skip:
            hint = "Raise [loop] timeout to stream_skip + 2 of the instrument's periods."
        elif heard and self.dialogue.unasked:
            hint = f"The last line was {shown(self.dialogue.unasked[-1])}. Check the 'pattern'."
        else:
            hint = "Check the cable and any baudrate, or raise [loop] timeout."
        return LinkError(f"no fresh value of '{name}' came within {timeout:.2g} s. {hint}")

    def _take_streamed(self, line: str) -> bool:
        taken = False
        for name, parser in self._streams.items():
            if (reply := parser.recognise(line)) and (reply.match or len(self._parsers) == 1):
                taken, sample = True, parser.read(reply)
                if self._skips.get(name) == 0:
                    self._caught[name] = sample
                    del self._skips[name]
                    continue
                if name in self._skips:
                    self._skips[name] -= 1
                self._report_stray({name: sample.number})
        return taken
