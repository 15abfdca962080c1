# Prometheus alert rules. Every worker reports the whole plant, so each rule folds the instances into one.
groups:
  - name: sqc service
    rules:
      - alert: SqcDown
        expr: absent(sqc_workers > 0)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker of sqc answers, or its database is down. No machine is being judged.

      - alert: SqcWorkerDown
        expr: up{job="sqc"} == 0 and on () sqc_workers > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Another worker does its work."

      - alert: SqcMonitorBehind
        expr: max by (monitor) (sqc_monitor_behind) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The evaluation of {{ $labels.monitor }} is overdue, so its states are out of date."

      - alert: SqcMessagesUndelivered
        expr: >-
          max by (channel) (sqc_undelivered_messages) > 0
          and max by (channel) (sqc_oldest_undelivered_age_seconds) > 300
        labels: {severity: critical}
        annotations:
          summary: "Messages have waited over five minutes for {{ $labels.channel }}. A stop may be among them."

      - alert: SqcFault
        expr: max by (kind) (sqc_open_alerts{kind=~"system|input", state="open"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "sqc has an open {{ $labels.kind }} alert. See `sqc alerts list`."

  - name: sqc machines
    rules:
      - alert: SqcMachineStopped
        expr: max by (monitor, machine, part) (sqc_machine_stopped) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.machine }} is stopped by {{ $labels.monitor }}."

      - alert: SqcStopUnacknowledged
        expr: max(sqc_open_alerts{kind="stop", state="open"}) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: A stop has gone unacknowledged for 15 minutes.

      - alert: SqcMachineNotJudged
        expr: max by (monitor, machine) (sqc_machine_state{state="not_judged"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.machine }} makes parts that are not judged. `sqc status` says why."

      # By the monitor's own `stale_after` and working hours. A part that is not in production is no cause.
      - alert: SqcMachineSilent
        expr: >-
          max by (monitor, machine) (sqc_machine_state{state=~"stale|no_data"}) == 1
          unless max by (monitor, machine) (sqc_machine_state{state=~"ok|stop|not_judged|paused"}) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.machine }} sends no data, so its quality is unknown."

      - alert: SqcMachineClockAhead
        expr: min by (machine) (sqc_machine_data_age_seconds) < -600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The rows of {{ $labels.machine }} are dated in the future. Check its clock and time zone."
