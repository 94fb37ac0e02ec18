# For `promtool test rules`. All is well for ten minutes, and then everything goes wrong.

rule_files: [../../deploy/prometheus-rules.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="closebell"}', values: 1x35 0x10}
      - {series: 'closebell_last_heartbeat_timestamp_seconds{job="closebell"}', values: 0+60x10 600x35}
      - {series: 'closebell_seconds_to_cutoff{job="closebell"}', values: 1500-60x25 86400x20}
      - {series: 'closebell_late_levels{job="closebell"}', values: 0x25 2x20}
      - {series: 'closebell_outbox_depth{job="closebell", destination="vendor"}', values: 0x10 2x35}
      - {series: 'closebell_outbox_depth{job="closebell", destination="outbox"}', values: 0x8 1 0x35}
      - {series: 'closebell_open_alerts{job="closebell", severity="warning"}', values: 3x45}
      - {series: 'closebell_open_alerts{job="closebell", severity="critical"}', values: 0x10 1x35}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="ClosebellDaemonSilent"}', value: 1}
          - {labels: '{alertname="ClosebellCutoffAtRisk"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="ClosebellUnwatched"}', value: 1}
          - {labels: '{alertname="ClosebellDaemonSilent"}', value: 1}
          - {labels: '{alertname="ClosebellLevelsLate"}', value: 1}
          - {labels: '{alertname="ClosebellOutboxStuck"}', value: 1}
          - {labels: '{alertname="ClosebellCriticalAlertOpen"}', value: 1}
