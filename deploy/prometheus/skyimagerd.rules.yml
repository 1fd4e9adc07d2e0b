# Alert rules for stations that are scraped under the job name "skyimagerd".
# Add this file to `rule_files` in prometheus.yml.
groups:
  - name: skyimagerd
    rules:
      - alert: StationUnreachable
        expr: up{job="skyimagerd"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: StationReadingsStale
        expr: skyimagerd_reading_fresh == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} has stopped making readings."

      - alert: StationGhiNotGood
        expr: >
          skyimagerd_quality{quality="good"} == 0
          and on (job, instance) skyimagerd_sun_elevation_degrees > 10
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} has served no good GHI for half an hour of daylight."

      # This covers every part of the health document, such as a dome that needs cleaning, a silent
      # sensor or a full disk. The station gives the severity.
      - alert: StationPartFault
        expr: time() - skyimagerd_fault_start_timestamp_seconds > 900
        annotations:
          summary: "{{ $labels.station }} has a fault in {{ $labels.part }}; see its health."

      - alert: StationBacklogGrowing
        expr: skyimagerd_mqtt_backlog_readings > 120 and delta(skyimagerd_mqtt_backlog_readings[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} holds readings that its broker has not taken."
