"""The time, memory and journal of `reszo run`, from a usual size up to the stated limits."""

import subprocess
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from reszo_online.config.build import CHECKPOINT_COPIES, MEMORY_LIMIT, OWN_MEMORY
from reszo_online.config.tables import MAX_INPUTS, MAX_OUTPUTS
from reszo_online.methods.auto.memory import memory
from reszo_online.methods.auto.model.parameters import FULL_UP_TO
from reszo_online.methods.auto.targets.window import capacity
from sim.bench.tables import MISSING, Table, number
from sim.bench.tasks import Entry, Results, Task


class Size(NamedTuple):
    inputs: int
    targets: int = 0
    constraints: int = 0

    @property
    def allowance(self) -> float:
        """The bytes that `reszo check` expects at most."""
        state, peak = memory(*self)
        return OWN_MEMORY + peak + CHECKPOINT_COPIES * state


def _most_inputs(targets: int) -> int:
    return max(d for d in range(1, MAX_INPUTS + 1) if Size(d, targets).allowance <= MEMORY_LIMIT)


SIZES = {
    "usual": Size(10, 0, 2),
    "ten-times": Size(100, 0, 20),
    "usual-targets": Size(10, 10),
    "ten-times-targets": Size(100, 100),
    "most-inputs": Size(MAX_INPUTS),
    "most-of-both": Size(MAX_INPUTS, 0, MAX_OUTPUTS),
    "most-full-hessians": Size(FULL_UP_TO, 0, MAX_OUTPUTS),
    "most-targets": Size(_most_inputs(MAX_OUTPUTS), MAX_OUTPUTS),
    "past-the-limit": Size(MAX_INPUTS, MAX_OUTPUTS),
}
QUICK = ("usual", "usual-targets", "most-inputs", "past-the-limit")

# The optimum is at zero. Outputs differ in noise, so that they cannot share one fit.
PLANT = """
import numpy as np
rng = np.random.default_rng(0)
mix = rng.standard_normal(({outputs}, {inputs})) / {inputs} ** 0.5
names, noise = [f"y{{i}}" for i in range({outputs})], np.geomspace(1e-4, 1e-2, {outputs})
def cost(x):
    outputs = (mix @ x + noise * rng.standard_normal({outputs})).tolist()
    return {{"cost": x @ x / x.size + rng.normal(0, 1e-3), "outputs": dict(zip(names, outputs))}}
"""
# A child's peak memory starts from its parent's, so a small process stands between.
LAUNCHER = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:], stdout=sys.stderr)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(code, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""
CONFIG = """
[[inputs]]
name = "x"
count = {inputs}
start = 0.5
min = -1.0
max = 1.0

[method]
seed = 0

[adapter]
type = "python"
function = "plant.py:cost"

[loop]
cycles = {cycles}
timeout = 600
on_exit = "stay"
"""


def tasks(quick: bool, runs: int | None) -> list[Task]:
    """Empty where the system cannot report a process's peak memory."""
    names = (QUICK if quick else SIZES) if find_spec("resource") else ()
    return [Task(name, partial(measure, SIZES[name], quick), alone=True) for name in names]


def measure(size: Size, quick: bool, seed: int) -> Entry:
    """A run that is long enough for the state to stop growing, and then a restart of it."""
    cycles = 60 if quick else max(300, capacity(size.inputs) + 100 if size.targets else 0)
    with TemporaryDirectory() as folder:
        config = Path(folder, "plant.toml")
        outputs = size.targets + size.constraints
        Path(folder, "plant.py").write_text(PLANT.format(inputs=size.inputs, outputs=outputs))
        config.write_text(_config(size, cycles))
        checked = _reszo("check", config)
        if checked.code:
            if "GB of memory" not in checked.text:
                raise RuntimeError(checked.text)
            return {"refused": True}
        runs = [_reszo("run", config)]
        config.write_text(_config(size, cycles + 20))
        runs.append(_reszo("run", config))
        if failed := next((run for run in runs if run.code), None):
            raise RuntimeError(failed.text)
        return {
            "cycles": cycles,
            "seconds": max(runs[0].seconds - checked.seconds, 0.0) / cycles,
            "peak": max(run.peak for run in runs),
            "journal": sum(file.stat().st_size for file in Path(folder).glob("plant.db*")),
        }


def _config(size: Size, cycles: int) -> str:
    keys = ["target = 0.0"] * size.targets + ["min = -0.9\nmax = 0.9"] * size.constraints
    tables = "".join(f'\n[[outputs]]\nname = "y{i}"\n{key}\n' for i, key in enumerate(keys))
    return CONFIG.format(inputs=size.inputs, cycles=cycles) + tables


class _Finished(NamedTuple):
    code: int
    text: str
    seconds: float  # of processor time
    peak: int  # resident bytes


def _reszo(command: str, config: Path) -> _Finished:
    words = [sys.executable, "-P", "-m", "reszo_online", command, str(config)]
    done = subprocess.run(
        [sys.executable, "-c", LAUNCHER, *words], capture_output=True, text=True, check=True
    )
    code, seconds, peak = done.stdout.split()
    unit = 1 if sys.platform == "darwin" else 1024
    return _Finished(int(code), " ".join(done.stderr.split()), float(seconds), int(peak) * unit)


def tables(results: Results) -> list[Table]:
    rows = []
    for name, size in SIZES.items():
        label = f"{size.inputs:,} / {size.targets} / {size.constraints}"
        cells = [MISSING] * 5
        if entry := results.get(name):
            allowance = number(size.allowance / 1e6)
            if entry.get("refused"):
                cells = [MISSING, MISSING, "refused", allowance, MISSING]
            else:
                cells = [number(entry["cycles"]), number(1e3 * entry["seconds"], 2)]
                cells += [number(entry["peak"] / 1e6), allowance, number(entry["journal"] / 1e6, 2)]
        rows.append([label, *cells])
    header = ["inputs / targets / constraints", "cycles", "ms a cycle", "peak memory, MB"]
    header += ["bound, MB", "journal, MB"]
    return [Table("limits", "`reszo run` with `auto`, by size:", header, rows)]
