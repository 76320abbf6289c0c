# One supply for pyvisa-sim, behind each kind of VISA resource.
spec: "1.1"
devices:
  supply:
    eom:
      GPIB INSTR: {q: "\n", r: "\n"}
      USB INSTR: {q: "\n", r: "\n"}
      TCPIP INSTR: {q: "\n", r: "\n"}
    error:
      status_register:
        - {q: "*ESR?", command_error: 32, query_error: 4}
    properties:
      voltage:
        default: 1.0
        getter: {q: "VOLT?", r: "{:+.6E}"}
        setter: {q: "VOLT {:.3f}"}
        specs: {min: 0, max: 30, type: float}
resources:
  GPIB0::5::INSTR: {device: supply}
  USB0::0x1111::0x2222::0x1234::0::INSTR: {device: supply}
  TCPIP0::127.0.0.1::inst0::INSTR: {device: supply}
  TCPIP0::127.0.0.1::hislip0::INSTR: {device: supply}
