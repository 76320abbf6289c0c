"""Pick a run up from its journal: exactly if that is possible, or else from the last estimate."""

import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np

from reszo_online import managed
from reszo_online.arguments import Vector
from reszo_online.config import Config
from reszo_online.config.build import Recipe
from reszo_online.controller.progress import Progress, last_known
from reszo_online.controller.states import State
from reszo_online.journal import JournalError, JournalReader, Outcome, Row, schema
from reszo_online.journal.schema import Checkpoint, NoRun
from reszo_online.managed import ManagedSeeker


@dataclass
class Recovered:
    progress: Progress
    seeker: ManagedSeeker
    story: str  # how the run goes on, for the log
    exact: bool = False  # the stored checkpoint and rows still lead to this seeker
    replayed: int = 0
    latch: dict[str, str] | None = None  # the state to hold, and its reason
    outputs: list[str] = field(default_factory=list)
    seq: int = 0  # one that was used, and that the journal may not know of


def recover(config: Config, recipe: Recipe, note: dict[str, Any], fresh: bool) -> Recovered:
    """Only reads. `note` is what the lock file holds of a time when the journal took no writes."""
    found = None
    if not fresh:
        with suppress(NoRun), JournalReader(config.journal) as reader:
            if checkpoint := reader.checkpoint():
                with schema.explained(config.journal):
                    check_inputs(config, reader)
                    found = _resume(reader, checkpoint, recipe)
    found = found or Recovered(
        Progress.starting_at(recipe.start), recipe.make(recipe.start), "starting a new run"
    )
    if note:
        found.progress.move([table.name for table in config.inputs], note.get("inputs", {}))
        found.exact, found.seq = False, note.get("seq", 0)
        found.latch = note.get("latch") or found.latch
        if not found.progress.dithering:
            found.seeker.steer(found.progress.setpoint)  # drops a setpoint from before the move
    if not found.exact:
        found.seeker.place(found.progress.least, found.progress.most)
    return found


def left_at(config: Config, note: dict[str, Any]) -> dict[str, list[float]]:
    """The whereabouts of those inputs of the config that its journal, if readable, knows too."""
    known: dict[str, list[float]] = {}
    units: dict[str, str] = {}
    with suppress(JournalError), JournalReader(config.journal) as reader:
        if progress := last_known(reader):
            known = progress.whereabouts(reader.inputs())
            units = {table["name"]: table["unit"] for table in reader.settings()["inputs"]}
    known |= note.get("inputs", {})
    return {
        table.name: known[table.name]
        for table in config.inputs
        if table.name in known and _same_unit(table.unit, units.get(table.name, ""))
    }


def check_inputs(config: Config, reader: JournalReader) -> None:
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
            f"{config.path}: [[inputs]] no longer match the journal {config.journal}: {change}. "
            "Put them back, or start anew with `reszo run --fresh`, which keeps the old file."
        )


def _same_unit(one: str, other: str) -> bool:
    return one == other or not one or not other


def _resume(reader: JournalReader, checkpoint: Checkpoint, recipe: Recipe) -> Recovered:
    progress, latch = Progress.from_json(checkpoint.progress), reader.fact("latch")
    seeker, obstacle = None, "the method's stored state does not fit this release"
    if json.loads(checkpoint.arguments) != json.loads(recipe.fingerprint):
        obstacle = "the limits or the method have changed"
        if latch and latch["state"] == State.FAULTED:  # it diverged under the old ones
            latch = None
    elif zlib.crc32(checkpoint.snapshot) != checkpoint.crc32:
        obstacle = "the method's stored state is damaged"
    elif checkpoint.numerics == managed.NUMERICS:
        with suppress(ValueError):
            seeker = ManagedSeeker.load(checkpoint.snapshot)
    count = 0
    for row in progress.follow(reader.rows(checkpoint.seq)):
        count += 1
        if seeker and not _replay(seeker, row):
            seeker = None
    exact = seeker is not None and _usable(seeker, recipe)
    story = f"resuming at cycle {progress.cycles}"
    if not (seeker and exact):
        story += f" from the last estimate, since {obstacle}"
        seeker, progress.dithering = recipe.make(progress.estimate), False
    if [table["start"] for table in reader.settings()["inputs"]] != recipe.start.tolist():
        story += "; the new start values count only with --fresh"
    return Recovered(progress, seeker, story, exact, count, latch, reader.outputs())


def _replay(seeker: ManagedSeeker, row: Row) -> bool:
    """Do to the seeker what the row did at the time. False if it now goes another way."""
    try:
        dithered = row.state == State.RUNNING
        setpoint = seeker.ask() if dithered else seeker.steer(row.setpoint)
        if not np.array_equal(setpoint, row.setpoint):
            return False
        learn(seeker, dithered, setpoint, row.status, row.cost, row.applied, row.outputs)
    except Exception:  # a snapshot of other numerics may break in any way
        return False
    return True


def _usable(seeker: ManagedSeeker, recipe: Recipe) -> bool:
    """Whether a copy gets through a cycle, which no row may have been there to show."""
    try:
        trial = ManagedSeeker.load(seeker.dump())
        trial.steer(trial.estimate)
        with suppress(ArithmeticError):
            trial.ask()
            trial.tell(0.0, outputs=dict.fromkeys(recipe.arguments["constraints"], 0.0))
        return trial.diagnostics is not None
    except Exception:
        return False


def learn(
    seeker: ManagedSeeker,
    dithered: bool,
    setpoint: Vector,
    status: str,
    cost: float | None,
    applied: Vector | None,
    outputs: Mapping[str, float] | None,
) -> None:
    """What an outcome means to the seeker. A setpoint with no answer stays, to be tried again."""
    if status == Outcome.OK:
        assert cost is not None
        seeker.tell(cost, applied=applied, outputs=outputs)
    elif status == Outcome.RAMP:
        seeker.arrived(setpoint)
    elif dithered and status in (Outcome.UNUSABLE, Outcome.TRIPPED):
        seeker.skip()
