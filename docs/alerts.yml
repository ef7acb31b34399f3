# Example Prometheus alerts, for a scrape job named crossband.
groups:
  - name: crossband
    rules:
      - alert: CrossbandDown
        expr: up{job="crossband"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: CrossbandNoActiveServer
        expr: min(crossband_standby) == 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: Every server is a standby, so no call is carried
      - alert: CrossbandCallsWithoutKey
        expr: crossband_calls_without_key > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} calls have no key: see crossbandctl calls --silent"
      - alert: CrossbandLinkDown
        expr: crossband_port_up == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} has no link"
      - alert: CrossbandOverloaded
        expr: increase(crossband_spurts_refused_overload_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Talkers were refused because a worker was full
      - alert: CrossbandWorkerSilent
        expr: crossband_worker_responding == 0
        labels: {severity: critical}
        annotations:
          summary: "Worker {{ $labels.worker }} does not respond, so its calls are silent"
      - alert: CrossbandWorkerBusy
        expr: rate(crossband_worker_busy_seconds_total[5m]) > 0.7
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} is over 70% busy"
      - alert: CrossbandVoiceLoss
        expr: rate(crossband_frames_concealed_total[5m]) > 0.02 * rate(crossband_frames_in_total[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 2% of speech frames come late or not at all
      - alert: CrossbandDropping
        expr: rate(crossband_drops_total[5m]) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Packets are being dropped as {{ $labels.reason }}"
      - alert: CrossbandLogLinesDropped
        expr: increase(crossband_log_lines_dropped_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Log lines are being lost: check the journal and its disk"
      - alert: CrossbandShortOfDescriptors
        expr: crossband_descriptors_short == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "New SIP connections are refused: see who holds the others with ss -tp"
      - alert: CrossbandReloadRefused
        expr: crossband_last_reload_refused == 1
        labels: {severity: warning}
        annotations:
          summary: "The files are not in use, and a restart may fail: run crossband check"
      - alert: CrossbandKeyMessagesLost
        expr: >-
          increase(crossband_relay_results_total{result=~"rejected|expired"}[15m]) > 0
          or increase(crossband_relay_refused_total{reason=~"full|unavailable"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Key management messages do not arrive: run crossbandctl relay results"
      - alert: CrossbandGmsFailing
        expr: crossband_gms_reachable == 0 or crossband_gms_groups_failing > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "New keys and revocations do not arrive: run crossbandctl gms list"
      - alert: CrossbandIdentityKeysEnding
        expr: crossband_kms_keyed_seconds < 86400
        labels: {severity: warning}
        annotations:
          summary: "The next period's identity keys are missing: run crossbandctl kms list"
      - alert: CrossbandSpurtRecordsLost
        expr: crossband_spurt_records_failing == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Nothing records who talks: run crossbandctl status"
      - alert: CrossbandStateNotWritten
        expr: increase(crossband_state_failures_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A restart would forget keys and revocations: run crossbandctl status"
