# Alerts on reszo-online. The times suit a cycle of a few seconds or less: lengthen them for a
# slower plant.
groups:
  - name: reszo-safety
    rules:
      - alert: ReszoDown
        expr: up{job="reszo"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The controller at {{ $labels.instance }} does not answer."
          description: "It has ended or cannot be reached. `reszo status` says how it ended."

      - alert: ReszoTrippedOrFaulted
        expr: reszo_state{state=~"tripped|faulted"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The controller at {{ $labels.instance }} has {{ $labels.state }}."
          description: "Its page gives the cause. Remove the cause, and then run `reszo resume`."

      - alert: ReszoStalled
        expr: reszo_healthy == 0 unless ignoring (state) reszo_state{state=~"tripped|faulted"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The loop at {{ $labels.instance }} gives no sign of life."
          description: "Its trips are not being checked. Check the plant, and restart the controller."

      - alert: ReszoSafeValuesNotReached
        expr: reszo_ramping == 1 and ignoring (state) reszo_state{state=~"safe|tripped|faulted"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The plant at {{ $labels.instance }} has not reached its safe values."
          description: "It may be refusing setpoints or out of reach. Check it on the spot."

      - alert: ReszoPlantSilent
        expr: reszo_link_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The plant at {{ $labels.instance }} does not answer its controller."
          description: "Check the link. The controller goes on when the plant answers again."

      - alert: ReszoPositionUnconfirmed
        expr: reszo_position_confirmed == 0 and reszo_link_up == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The plant at {{ $labels.instance }} has not shown that it is at its setpoints."
          description: "It answers, but may be refusing them. Check its mode and its interlocks."

      - alert: ReszoOutputPastLimit
        expr: reszo_output_value > reszo_output_max or reszo_output_value < reszo_output_min
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The output {{ $labels.output }} at {{ $labels.instance }} is past its limit."
          description: "It reads {{ $value }}. The limit may be out of reach within the inputs' bounds."

  - name: reszo-progress
    rules:
      - alert: ReszoVerifiedLoss
        expr: reszo_gain_high < 0
        labels: {severity: warning}
        annotations:
          summary: "A verification at {{ $labels.instance }} found the estimate worse than the start."
          description: "`reszo revert` goes back to the start. A later verification replaces this one."

      - alert: ReszoNoSignal
        expr: reszo_phase{phase="no signal"} == 1 and ignoring (phase, state) reszo_state{state="running"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The inputs at {{ $labels.instance }} have no measurable effect."
          description: "Check the sensor, and that the setpoints reach the plant."

      - alert: ReszoSkippingCycles
        expr: >-
          sum without (reason) (rate(reszo_skipped_cycles_total[10m]))
          > 0.25 * rate(reszo_cycles_total[10m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than a fifth of the cycles at {{ $labels.instance }} give no reading."
          description: "The column `note` of `reszo export` gives each cause."

      - alert: ReszoOverruns
        expr: rate(reszo_overruns_total[10m]) > 0.2 * rate(reszo_cycles_total[10m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than a fifth of the cycles at {{ $labels.instance }} outlast the period."
          description: "Raise [loop] period, or speed up the link."

      - alert: ReszoWaiting
        expr: reszo_state{state="waiting"} == 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "The controller at {{ $labels.instance }} has been waiting for an hour."
          description: "An output is outside its `require`. The page says which."

      - alert: ReszoLeftOnHold
        expr: reszo_state{state=~"paused|safe"} == 1
        for: 12h
        labels: {severity: info}
        annotations:
          summary: "The controller at {{ $labels.instance }} has been {{ $labels.state }} for 12 hours."
          description: "It stays so until `reszo resume`."

      - alert: ReszoInputAtBound
        expr: reszo_input_at_bound == 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "The input {{ $labels.input }} at {{ $labels.instance }} sits at a bound."
          description: "The optimum may lie beyond it. If that is safe, widen it and run `reszo reload`."
