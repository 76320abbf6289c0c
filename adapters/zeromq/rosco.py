"""The messages of ROSCO, NREL's wind-turbine controller, by the names of its wfc_interface.yaml."""

NEUTRAL = {
    "ZMQ_TorqueOffset": 0.0,
    "ZMQ_YawOffset": 0.0,
    "ZMQ_PitOffset(1)": 0.0,
    "ZMQ_PitOffset(2)": 0.0,
    "ZMQ_PitOffset(3)": 0.0,
    "ZMQ_R_Speed": 1.0,
    "ZMQ_R_Torque": 1.0,
    "ZMQ_R_Pitch": 1.0,
}

PRESET: dict[str, object] = {
    "fields": [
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
        "NacIMU_FA_Acc",
        "Azimuth",
    ],
    "reply": list(NEUTRAL),
    "terminator": "\0",  # ROSCO parses its buffer as a C string, and does not end it itself
    "time": "Time",
    "finish": {"iStatus": -1.0},
    "id": "ZMQ_ID",
}
