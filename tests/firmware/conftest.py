"""Builds sketches against the real Arduino core, and runs them on an emulated Uno."""

import functools
import os
import subprocess
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.adapters.serial_rigs import wait_for
from tests.support import ROOT, require, require_tool

HERE = Path(__file__).parent
LIBRARY = ROOT / "deploy/firmware/ReszoOnline"
SKETCHES = {"example": LIBRARY / "examples/Brightest/Brightest.ino", "probe": HERE / "Probe.ino"}
ARDUINO = Path(os.environ.get("ARDUINO_AVR", "/usr/share/arduino/hardware/arduino/avr"))
CORE = ARDUINO / "cores/arduino"
CORE_FILES = ["wiring.c", "wiring_analog.c", "wiring_digital.c", "hooks.c", "main.cpp", "abi.cpp"]
CORE_FILES += ["HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp"]
UNO = [
    *("-mmcu=atmega328p", "-Os", "-ffunction-sections", "-fdata-sections", "-DF_CPU=16000000L"),
    *("-DARDUINO=10819", "-DARDUINO_AVR_UNO", "-DARDUINO_ARCH_AVR"),
    *("-DDECIMAL_DIG=__DECIMAL_DIG__", f"-I{CORE}", f"-I{ARDUINO}/variants/standard"),
]
CPP = ["-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    """Gives the ELF file of a sketch. The emulator, `uno`, lies beside it."""
    gcc, avr_gcc = require_tool("gcc"), require_tool("avr-gcc")
    require(CORE.is_dir(), "the Arduino AVR core (arduino-core-avr, or set ARDUINO_AVR)")
    require(Path("/usr/include/simavr").is_dir(), "libsimavr-dev")
    folder = tmp_path_factory.mktemp("firmware")
    run(gcc, "-O2", HERE / "uno.c", "-o", "uno", "-lsimavr", "-lutil", "-lm", cwd=folder)
    run(avr_gcc, *UNO, *CPP, "-w", "-c", *(CORE / name for name in CORE_FILES), cwd=folder)

    @functools.cache
    def sketch(name):
        source = SKETCHES.get(name, name)  # or the path of any other
        name = source.stem
        sources = ["-x", "c++", source, *LIBRARY.glob("src/*.cpp"), "-x", "none"]
        options = ["-Wall", "-Wextra", "-Werror", f"-I{LIBRARY}/src", "-Wl,--gc-sections"]
        core = sorted(folder.glob("*.o"))
        run(avr_gcc, *UNO, *CPP, *options, *sources, *core, "-o", f"{name}.elf", cwd=folder)
        return folder / f"{name}.elf"

    return sketch


@pytest.fixture
def uno(build):
    """Starts a sketch, and gives its `port` and the `lines` that it has sent."""
    boards = []

    def start(name):
        elf, lines = build(name), []
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        board = subprocess.Popen([elf.with_name("uno"), elf], text=True, **pipes)
        reader = threading.Thread(target=lambda: [lines.append(s.strip()) for s in board.stdout])
        reader.start()
        boards.append((board, reader))
        port = wait_for(lambda: [line[5:] for line in lines if line.startswith("port ")])[0]
        return SimpleNamespace(port=port, lines=lines)

    yield start
    for board, reader in boards:
        board.stdin.close()
        reader.join()
        board.stdout.close()
        assert board.wait() == 0, "the emulated board crashed"
