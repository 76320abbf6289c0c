"""Pick a run up from its journal: exactly if that is possible, or else from the last estimate."""

import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from reszo_online import managed
from reszo_online.arguments import Vector
from reszo_online.config import Config, ConfigError
from reszo_online.config.build import Recipe
from reszo_online.controller.mode import Mode
from reszo_online.controller.progress import Progress, is_cycle, last_known, placed, whereabouts_of
from reszo_online.journal import JournalError, JournalReader, Outcome, Row, schema
from reszo_online.journal.schema import Checkpoint, NoRun
from reszo_online.managed import ManagedSeeker
from reszo_online.position import Position
from reszo_online.status import State, Status

# A setpoint that got no answer stays, to be tried again. After these it is given up.
_GIVEN_UP = frozenset({Outcome.UNUSABLE, Outcome.TRIPPED, Outcome.GATED, Outcome.WATCHDOG})
TRIAL_BYTES = 20_000_000  # a larger state gets no trial, which takes several copies of it
PUT_BACK = "Put them back, or start anew with `reszo run --fresh`, which keeps the old file."


@dataclass
class Recovered:
    progress: Progress
    seeker: ManagedSeeker
    story: str  # how the run goes on, for the log
    exact: bool = False  # the stored checkpoint and rows still lead to this seeker
    replayed: int = 0
    latch: dict[str, Any] | None = None  # see Mode
    frozen: dict[str, float] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)
    seq: int = 0  # one that was used, and that the journal may not know of
    status: Status | None = None  # the last one stored
    last_contact: float | None = None  # Unix time at which the plant last answered, at the earliest


def new_run(recipe: Recipe, position: Position, start: Vector) -> Recovered:
    seeker, start = recipe.make(start, {}), recipe.limits.project(start)
    seeker.position = position
    there = np.array_equal(start, position.least) and np.array_equal(start, position.most)
    return Recovered(
        Progress(position, start, start, dithering=there), seeker, "starting a new run"
    )


def position_from(recipe: Recipe, whereabouts: Mapping[str, list[float]]) -> Position:
    """Inputs that `whereabouts` leaves out are at their start, which is NaN if they have none."""
    return placed(Position(recipe.start, recipe.limits.turns), recipe.names, whereabouts)


def recover(config: Config, recipe: Recipe) -> Recovered | None:
    """Only reads. None if there is no run to go on with."""
    with suppress(NoRun), JournalReader(config.journal) as reader:
        if checkpoint := reader.checkpoint():
            with schema.explained(config.journal):
                check_inputs(config, reader)
                return _resume(reader, checkpoint, recipe, _formula_changed(config, reader))
    return None


def take_note(found: Recovered, names: list[str], note: dict[str, Any]) -> None:
    """`note` is what the lock file holds of a time when the journal took no writes."""
    if note:
        progress = found.progress
        position = placed(progress.position, names, note.get("inputs", {}))
        progress.dithering &= position is progress.position
        found.seeker.position = progress.position = position
        found.exact, found.seq = False, note.get("seq", 0)
        found.latch = note.get("latch") or found.latch


def next_cycle(seeker: ManagedSeeker, progress: Progress) -> Vector:
    """The method's next setpoint, within the limits."""
    if not progress.dithering:
        seeker.drop()
        seeker.resume()
        progress.dithering = True
    return seeker.plan(progress.anchor)


def teach(seeker: ManagedSeeker, row: Row) -> None:
    """What a row means to the seeker, whose position has taken it in already."""
    if row.status == Outcome.OK:
        cost = row.cost if row.own_cost is None else row.own_cost
        assert cost is not None
        seeker.learn(cost, row.outputs, row.applied)
    elif row.status == Outcome.MOVED and row.estimate is not None:
        seeker.move_to(row.estimate)
    elif row.status in _GIVEN_UP or row.state != State.RUNNING:
        seeker.drop()


def left_at(config: Config, note: dict[str, Any]) -> dict[str, list[float]]:
    """The whereabouts of those inputs of the config that its journal, if readable, knows too."""
    known: dict[str, list[float]] = {}
    units: dict[str, str] = {}
    with suppress(JournalError), JournalReader(config.journal) as reader:
        if progress := last_known(reader):
            known = whereabouts_of(progress.position, reader.inputs())
            units = {table["name"]: table["unit"] for table in reader.settings()["inputs"]}
    known |= note.get("inputs", {})
    if config.loop.watchdog:  # it has acted since
        known |= {t.name: [t.safe] * 3 for t in config.inputs if t.safe is not None and known}
    return {
        table.name: known[table.name]
        for table in config.inputs
        if table.name in known and _same_unit(table.unit, units.get(table.name, ""))
    }


def latch_of(config: Config, note: dict[str, Any]) -> dict[str, Any] | None:
    """The hold or trip that the config's last run ended in, as far as that can be read."""
    latch = note.get("latch")
    with suppress(JournalError), JournalReader(config.journal) as reader:
        latch = latch or reader.fact("latch")
    return latch


def estimate_in(path: Path, config: Config) -> Vector:
    """The last estimate of another run on the same inputs. Raises JournalError."""
    with JournalReader(path) as reader:
        check_inputs(config, reader, "Give the journal of a run with the same inputs.")
        progress = last_known(reader)
    assert progress
    return progress.estimate


def check_inputs(config: Config, reader: JournalReader, fix: str = PUT_BACK) -> None:
    """Raises JournalError unless the journal's numbers mean what the config's do."""
    stored = reader.settings().get("inputs", [])
    for number, (old, new) in enumerate(zip_longest(stored, config.inputs), 1):
        if old is None or new is None:
            change = f"{len(stored)} there and {len(config.inputs)} here"
        elif old["name"] != new.name:
            change = f"input {number} is {old['name']!r} there and {new.name!r} here"
        elif not _same_unit(old["unit"], new.unit):
            change = f"{new.name!r} is in {old['unit']!r} there and in {new.unit!r} here"
        else:
            continue
        raise JournalError(
            f"{config.path}: [[inputs]] do not match the journal {reader.path}: {change}. {fix}"
        )


def _same_unit(one: str, other: str) -> bool:
    return one == other or not one or not other


def _formula_changed(config: Config, reader: JournalReader) -> bool:
    """Whether the cost, or an output that the search uses, now means something else."""
    stored, formulas = reader.settings(), config.formulas
    if stored.get("objective", {}).get("expression") != config.objective.expression:
        return True
    terms = [formulas.cost, *formulas.outputs.values()] if formulas else []
    used = {name for formula in terms if formula for name in formula.names}
    before = {table["name"]: table.get("expression") for table in stored.get("outputs", [])}
    return any(
        before.get(table.name, table.expression) != table.expression
        for table in config.outputs
        if table.name in used or (table.min, table.max, table.target) != (None, None, None)
    )


def _resume(
    reader: JournalReader, checkpoint: Checkpoint, recipe: Recipe, new_formula: bool
) -> Recovered:
    progress = Progress.from_json(checkpoint.progress, recipe.limits.turns)
    latch = reader.fact("latch")
    frozen = recipe.within_bounds(reader.fact("frozen", {}))
    before, now = json.loads(checkpoint.arguments), json.loads(recipe.fingerprint(frozen))
    seeker, obstacle = None, "the method's stored state does not fit this release"
    if new_formula:
        obstacle = "a formula has changed"
    elif not recipe.can_take_over(before):
        obstacle = "the method or the goal has changed"
    elif zlib.crc32(checkpoint.snapshot) != checkpoint.crc32:
        obstacle = "the method's stored state is damaged"
    elif checkpoint.numerics == managed.NUMERICS:
        with suppress(ValueError):
            seeker = ManagedSeeker.load(checkpoint.snapshot)
            seeker.position = progress.position
    count = 0
    for row in reader.rows(checkpoint.seq):
        count += 1
        if not _replay(seeker, progress, row):
            seeker = None
    story = f"resuming at cycle {progress.cycles}"
    if seeker and len(checkpoint.snapshot) < TRIAL_BYTES and not _usable(seeker, before):
        seeker = None
    if seeker and before != now:
        try:
            recipe.configure(seeker, frozen)
            story, progress.dithering = f"{story}, with new limits and all it has learnt", False
        except ConfigError:
            seeker, obstacle = None, "the targets have changed"
    exact = seeker is not None and before == now
    if seeker is None:
        story += f" from the last estimate, since {obstacle}"
        seeker, progress.dithering = recipe.make(progress.estimate, frozen), False
        seeker.position = progress.position
    if (mode := Mode.from_latch(latch)).diverged and not mode.tripped and before != now:
        latch = replace(mode, fault=None, diverged=False).latch  # it diverged under the old ones
    starts = [table.get("start") for table in reader.settings()["inputs"]]
    if any(old != new for old, new in zip(starts, recipe.start, strict=True) if np.isfinite(new)):
        story += "; the new start values count only with --fresh"
    if progress.start is None:  # format 1
        progress.start = np.array(starts, dtype=float)
    stored = reader.fact("status")
    status = Status.from_dict(stored) if stored else None
    if new_formula:  # what was measured by the old one says nothing of the new
        progress.start_cost = progress.cost = None
        status = status and replace(status, gain=None)
    found = Recovered(progress, seeker, story, exact, count, latch, frozen, reader.outputs())
    found.status, found.last_contact = status, _last_contact(reader, status)
    return found


def _last_contact(reader: JournalReader, status: Status | None) -> float | None:
    last = reader.query(
        "SELECT time FROM setpoints WHERE round_trip IS NOT NULL ORDER BY seq DESC LIMIT 1"
    )
    times: list[float] = [when for (when,) in last]
    if status and status.last_contact is not None:  # most readings of a hold get no row
        times.append(status.last_contact)
    if not times:  # a setpoint with no answer may have started the watchdog all the same
        first = reader.query(
            "SELECT time FROM setpoints WHERE status NOT IN (?, ?) ORDER BY seq LIMIT 1",
            (Outcome.READBACK, Outcome.MOVED),
        )
        times = [when for (when,) in first]
    return max(times, default=None)


def _replay(seeker: ManagedSeeker | None, progress: Progress, row: Row) -> bool:
    """Do what the row did at the time. False if the seeker now goes another way."""
    same = False
    with suppress(Exception):  # a snapshot of other numerics may break in any way
        same = seeker is not None and (
            not is_cycle(row) or np.array_equal(next_cycle(seeker, progress), row.setpoint)
        )
    progress.count(row)
    if seeker and same:
        with suppress(Exception):
            teach(seeker, row)
            return True
    return False


def _usable(seeker: ManagedSeeker, arguments: dict[str, Any]) -> bool:
    """Whether a copy gets through a cycle, which no row may have been there to show."""
    try:
        trial = ManagedSeeker.load(seeker.dump())
        trial.drop()
        with suppress(ArithmeticError):
            trial.plan()
            outputs = [*arguments["constraints"], *arguments.get("targets", ())]
            trial.learn(0.0, dict.fromkeys(outputs, 0.0))
        return trial.diagnostics is not None
    except Exception:
        return False
