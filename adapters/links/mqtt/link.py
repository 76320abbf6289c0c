"""The MQTT link: a message is a reading only if it was surely measured after the write."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any

from adapters.contract import LinkError, SetupError
from adapters.links.base import Deadline, Link, Receipt, Sample, SignalMap, require
from adapters.links.mqtt import payloads
from adapters.links.mqtt.session import Session
from adapters.links.mqtt.settings import MqttRead, MqttSettings, MqttWrite
from adapters.links.mqtt.topics import Topic

PROMPT = 0.02  # seconds by which an answer to a write may precede the read that follows the write
ECHO = 1e-6  # the relative difference up to which a readback repeats what was written


class MqttLink(Link[MqttSettings, MqttRead, MqttWrite]):
    Settings, Read, Write = MqttSettings, MqttRead, MqttWrite

    def __init__(self, settings: MqttSettings, signals: SignalMap[MqttRead, MqttWrite]) -> None:
        super().__init__(settings, signals)
        require("paho.mqtt.client", "mqtt")
        self._session: Session | None = None
        self._topics: dict[str, Topic] = {}
        self._written: dict[str, float] = {}  # in this connection
        self._wanted: set[str] = set()  # the topics that a read is waiting for
        self._inputs: dict[str, list[str]] = defaultdict(list)  # by the topic they are written to
        for name, at in signals.writes.items():
            self._inputs[at.topic].append(name)
        self._check_topics()
        # By the topic that is written to, the topics on which the device answers.
        self._answers: dict[str, set[str]] = defaultdict(set)
        for name, read in signals.reads.items():
            if read.on_write:
                self._answers[self._asking_topic(name)].add(read.topic)

    def connect(self, deadline: Deadline) -> None:
        self._written, self._topics = {}, {}
        for name, at in self.signals.reads.items():
            self._topics.setdefault(at.topic, Topic()).signals.append(name)
        self._session = Session(self.settings, self.signals.folder, self._receive)
        try:
            self._session.open(self._topics, deadline)
        except Exception:
            self.close()
            raise

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            session.close()

    def confirms(self) -> bool:
        return False  # the broker acknowledges, and not the device

    def resolution(self, name: str) -> float | None:
        decimals = self.signals.writes[name].decimals
        return None if decimals is None else 10.0**-decimals

    def hazards(self) -> list[str]:
        signals, found = self.signals, []
        if unread := [name for name in signals.writes if name not in signals.reads]:
            found.append(
                f"'{unread[0]}' has no 'read'. Only the broker acknowledges a write, so a value "
                "that the device clamps, refuses or gets late would go unnoticed."
            )
        if self.settings.password and not self.settings.tls:
            found.append("the password crosses the network unencrypted. Set tls = true.")
        return found

    def write(
        self, values: Mapping[str, float], deadline: Deadline
    ) -> Iterator[tuple[str, Receipt]]:
        session = self._connected(deadline)
        sent = {name: self._rounded(name, value) for name, value in values.items()}
        with session.changed:
            self._written = sent
        numbers = {topic: self._publish(session, topic) for topic in self._inputs}
        for topic, number in numbers.items():
            problem = self._refusal(session, topic, number, deadline)
            for name in self._inputs[topic]:
                yield name, Receipt(problem=problem, sent=False) if problem else Receipt(sent[name])

    def read(
        self, names: Sequence[str], since: float, deadline: Deadline
    ) -> Iterator[tuple[str, Sample]]:
        session, reads = self._connected(deadline), self.signals.reads
        self._ask_again(session, names, since, deadline)
        waiting, samples = list(names), dict[str, Sample]()

        def complete() -> bool:
            # The first fresh value stands, and the search stops at the first that is missing.
            while waiting and (sample := self._sample(waiting[-1], since)).time >= since:
                samples[waiting.pop()] = sample
            return not waiting

        with session.changed:
            self._wanted = {reads[name].topic for name in names}
            try:
                session.wait(complete, deadline)
            finally:
                for wanted in self._wanted:
                    self._report(self._topics[wanted], samples)
                self._wanted = set()
            samples |= {name: self._sample(name, since) for name in waiting}
            for name in samples.keys() - self.signals.writes.keys():
                self._topics[reads[name].topic].used = samples[name].time >= since
        yield from samples.items()

    def _sample(self, name: str, since: float) -> Sample:
        at = self.signals.reads[name]
        topic = self._topics[at.topic]
        if (sample := topic.samples.get(name)) is None:
            return Sample(problem=f"none, as nothing has come on {at.topic}", time=-math.inf)
        if topic.retained:
            return Sample(sample.value, f"a retained message on {at.topic}", -math.inf)
        if at.on_write:
            if topic.unanswered or (name not in self.signals.writes and topic.used):
                return Sample(sample.value, "the answer to an earlier write", -math.inf)
            return Sample(sample.value, sample.problem)
        # A message may have been on its way at the write. The next was measured after it came.
        if topic.before >= since or self._echoes(name, sample):
            return sample
        if topic.arrived < since:
            return Sample(sample.value, sample.problem, topic.before)
        why = (
            f"the only new message on {at.topic}, which may have been on its way already. Raise "
            "[loop] timeout, or set on_write = true if the device publishes once per write"
        )
        return Sample(sample.value, why, topic.before)

    def _receive(self, message: Any) -> None:
        if (topic := self._topics.get(message.topic)) is None:
            return
        now, reads, samples = time.monotonic(), self.signals.reads, {}
        self.trace("<", message.topic.encode() + b" " + message.payload[:300])
        for name in topic.signals:
            value, problem = payloads.decode(message.payload, reads[name].field)
            samples[name] = Sample(value, problem and f"{message.topic} {problem}", now)
        if topic.unanswered and not message.retain:
            self._match(topic, samples)
        self._report(topic, {})
        topic.receive(samples, bool(message.retain), now)
        if message.topic not in self._wanted:
            self._report(topic, {})

    def _match(self, topic: Topic, samples: Mapping[str, Sample]) -> None:
        """An answer that repeats the inputs says which write it belongs to."""
        echoes = [(name, s) for name, s in samples.items() if name in self.signals.writes]
        if echoes and all(self._echoes(name, s) for name, s in echoes):
            topic.unanswered.clear()

    def _report(self, topic: Topic, readings: Mapping[str, Sample]) -> None:
        """Once for each live message. What is no reading may still trip the plant."""
        if topic.unreported:
            topic.unreported = False
            outputs = {
                name: sample.number
                for name, sample in topic.samples.items()
                if name not in self.signals.writes
                and (name not in readings or readings[name].time < sample.time)
            }
            if outputs:
                self.signals.report_stray(outputs)

    def _echoes(self, name: str, sample: Sample) -> bool:
        if name not in self._written:
            return False
        read, write = self.signals.reads[name], self.signals.writes[name]
        written = self._written[name] * write.factor + write.offset
        return math.isclose(sample.number * read.factor + read.offset, written, rel_tol=ECHO)

    def _ask_again(
        self, session: Session, names: Sequence[str], since: float, deadline: Deadline
    ) -> None:
        """An output that only a write brings needs the setpoint again for each further reading."""
        reads = self.signals.reads
        outputs = [n for n in names if reads[n].on_write and n not in self.signals.writes]
        with session.changed:
            topics = [self._topics[reads[name].topic] for name in outputs]
            old = any(not t.unanswered and (t.used or t.arrived < since - PROMPT) for t in topics)
        if old and self._written:
            (topic,) = self._inputs
            if problem := self._refusal(session, topic, self._publish(session, topic), deadline):
                raise LinkError(problem)

    def _publish(self, session: Session, topic: str) -> int:
        writes = self.signals.writes
        payload = payloads.encode({writes[n].field: self._written[n] for n in self._inputs[topic]})
        with session.changed:
            for answer in self._answers.get(topic, ()):
                self._topics[answer].expect(time.monotonic(), self.settings.max_age)
        self.trace(">", topic.encode() + b" " + payload)
        return session.publish(topic, payload)

    def _refusal(self, session: Session, topic: str, number: int, deadline: Deadline) -> str:
        try:
            reason = session.acknowledgement(number, deadline)
        except LinkError:
            self.close()  # or the message could still be sent, after an outage
            raise
        if not reason.value:
            return ""
        with session.changed:
            for answer in self._answers.get(topic, ()):
                del self._topics[answer].unanswered[-1:]
        return f"the broker answered the message on {topic} with '{reason}'"

    def _connected(self, deadline: Deadline) -> Session:
        if not self._session or not deadline.left():
            raise LinkError("the time was up before the broker could be reached", sent=False)
        self._session.check()
        return self._session

    def _rounded(self, name: str, value: float) -> float:
        decimals = self.signals.writes[name].decimals
        return float(value) if decimals is None else round(value, decimals or None)

    def _asking_topic(self, name: str) -> str:
        if name in self.signals.writes:
            return self.signals.writes[name].topic
        if len(self._inputs) != 1:
            raise SetupError(
                f"'{name}' has on_write = true, so this link must write to exactly one topic. "
                "Give its inputs the same 'topic', and a 'field' each."
            )
        return next(iter(self._inputs))

    def _check_topics(self) -> None:
        writes = self.signals.writes
        for topic, names in self._inputs.items():
            for one, other in permutations(names, 2):
                field, second = writes[one].field, writes[other].field
                if field is None or f"{second}.".startswith(f"{field}."):
                    raise SetupError(
                        f"'{one}' and '{other}' both write to {topic}. Give each its own 'field'."
                    )
        for name, at in self.signals.reads.items():
            if at.topic in self._inputs:
                raise SetupError(
                    f"'{name}' reads {at.topic}, where it would only hear this link's own "
                    "messages. Read a topic that the device publishes."
                )
