# Alerts from outside the daemon, for when it cannot raise its own.
# They expect a scrape job named closebell, on the console's /metrics.

groups:
  - name: closebell
    rules:
      - alert: ClosebellUnwatched
        expr: up{job="closebell"} == 0 or absent(closebell_last_heartbeat_timestamp_seconds)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No metrics from closebell, so none of these alerts can fire.
          action: Check the console and its database.

      - alert: ClosebellDaemonSilent
        expr: time() - closebell_last_heartbeat_timestamp_seconds > 120
        labels: {severity: critical}
        annotations:
          summary: No daemon has led for {{ $value | humanizeDuration }}.
          action: Run `closebell status`, and read the daemons' logs.

      - alert: ClosebellLevelsLate
        expr: closebell_late_levels > 0
        labels: {severity: critical}
        annotations:
          summary: "Levels past their cutoff: {{ $value }}."
          action: Run `closebell status`.

      - alert: ClosebellCutoffAtRisk
        expr: |
          min by (job) (closebell_seconds_to_cutoff >= 0) < 900
          and on (job) min_over_time(closebell_outbox_depth[3m]) > 0
        labels: {severity: critical}
        annotations:
          summary: A cutoff is {{ $value | humanizeDuration }} away, and files are not getting out.
          action: Run `closebell deliveries` and `closebell destinations test`.

      - alert: ClosebellOutboxStuck
        expr: closebell_outbox_depth > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Waiting for {{ $labels.destination }}: {{ $value }}."
          action: Run `closebell deliveries` and `closebell destinations test`.

      - alert: ClosebellCriticalAlertOpen
        expr: closebell_open_alerts{severity="critical"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Critical alerts open in closebell: {{ $value }}."
          action: Run `closebell alerts`.
