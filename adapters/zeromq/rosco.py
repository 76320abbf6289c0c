"""The messages of ROSCO, NREL's wind-turbine controller, by the names of its wfc_interface.yaml."""

import math
from collections.abc import Iterator, Mapping, Sequence

from adapters.contract import SetupError
from adapters.wording import plain, shown

MEASURED = (
    "ZMQ_ID",
    "iStatus",
    "Time",
    "VS_MechGenPwr",
    "VS_GenPwr",
    "GenSpeed",
    "RotSpeed",
    "GenTqMeas",
    "NacHeading",
    "NacVane",
    "HorWindV",
    "rootMOOP(1)",
    "rootMOOP(2)",
    "rootMOOP(3)",
    "FA_Acc_TT",
    "NacIMU_FA_RAcc",
    "Azimuth",
)
RENAMED = {"FA_Acc": "FA_Acc_TT", "NacIMU_FA_Acc": "NacIMU_FA_RAcc"}  # since ROSCO 2.9

TORQUE, YAW = "ZMQ_TorqueOffset", "ZMQ_YawOffset"
PITCHES = ("ZMQ_PitOffset(1)", "ZMQ_PitOffset(2)", "ZMQ_PitOffset(3)")
RATINGS = ("ZMQ_R_Speed", "ZMQ_R_Torque", "ZMQ_R_Pitch")
NEUTRAL = dict.fromkeys((TORQUE, YAW, *PITCHES), 0.0) | dict.fromkeys(RATINGS, 1.0)

# By `format`. Both versions send the same request, so the config must say which one calls.
REPLIES = {"rosco": list(NEUTRAL), "rosco-2.9": list(NEUTRAL)[:5]}

PRESET: dict[str, object] = {
    "fields": list(MEASURED),
    "terminator": "\0",  # ROSCO parses its buffer as a C string, and does not end it itself
    "time": "Time",
    "finish": {"iStatus": -1.0},
    "id": "ZMQ_ID",
}

TOO_OLD = "ROSCO 2.8 and earlier send 16 values. Use ROSCO 2.9 or 2.10."
LARGEST_PITCH = 0.35  # radians, or 20°: enough to take most of a rotor's power
LARGEST_RATING = 1.5
_DEGREES, _RADIANS = ("deg", "°", "degree", "degrees"), ("rad", "radian", "radians")


def check_input(name: str, field: str, bounds: tuple[float, float], unit: str) -> None:
    """Raises SetupError for degrees that would throw a blade from one stop to the other."""
    if field in PITCHES and unit.lower() in _DEGREES and max(map(abs, bounds)) > LARGEST_PITCH:
        raise SetupError(
            f"the input {shown(name)} is in degrees, but ROSCO takes {field} in radians. "
            'Give its start, min, max and max_step in radians (1° is 0.01745), with unit = "rad".'
        )


def value_hazard(field: str, bounds: tuple[float, float], unit: str = "") -> str | None:
    """What is wrong with sending values from this range. None if nothing is."""
    low, high = bounds
    if field == TORQUE and bounds != (0, 0):
        return "ROSCO receives this field but never applies it, so it has no effect."
    if field == YAW and unit.lower() in _RADIANS:
        return f"ROSCO takes this field in degrees, not in {plain(unit)}. Convert the values."
    if field in PITCHES and (max(-low, high) > LARGEST_PITCH or unit.lower() in _DEGREES):
        return (
            f"ROSCO takes this field in radians, so that is {math.degrees(low):.3g}° to "
            f"{math.degrees(high):.3g}°, and adds it after its controller's pitch limits. "
            "Check the values."
        )
    if field in RATINGS and (low < 0 or high > LARGEST_RATING):
        return "ROSCO takes this field as a ratio, where 1 is the normal rating. Check the values."
    return None


def reply_hazards(format: str, reply: Sequence[str], terminator: str) -> Iterator[str]:
    """For a config that overrides the preset."""
    known = REPLIES[format]
    moved = any(name in NEUTRAL and name != due for name, due in zip(reply, NEUTRAL, strict=False))
    if moved or len(reply) not in (5, len(known)):
        yield (
            f"ROSCO reads a reply by position, as {', '.join(known)}, but 'reply' differs from "
            "that. Remove 'reply'."
        )
    if not terminator.endswith("\0"):
        yield "ROSCO reads past the end of a reply that does not end in NUL. Remove 'terminator'."


def renamed(weights: Mapping[str, float], fields: Sequence[str]) -> dict[str, float]:
    """The weights, with today's name for each field that has an older one."""
    result: dict[str, float] = {}
    for signal, weight in weights.items():
        field, at, caller = signal.partition("@")
        name = (field if field in fields else RENAMED.get(field, field)) + at + caller
        result[name] = result.get(name, 0.0) + weight
    return result
