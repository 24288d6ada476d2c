groups:
  - name: slicebroker
    rules:
      - alert: SlicebrokerNoLeader
        expr: absent(slicebroker_leader == 1) and on () present_over_time(slicebroker_leader[1d])
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No operator leads, so nothing is decided, started, ended or repaired.
          description: See the operator's pods, their /readyz and their logs. After a day without metrics, SlicebrokerNotScraped takes this alert's place.
      - alert: SlicebrokerNotScraped
        expr: absent_over_time(slicebroker_leader[1d])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Prometheus has no metrics of the operator from the last day, so no other alert can fire.
          description: Check that the operator runs, and that a monitor or a scrape job selects its pods.
      - alert: SlicebrokerSubstrateNotReady
        expr: min by (substrate) (slicebroker_substrate_ready) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Substrate {{ $labels.substrate }} admits no new slices.
          description: "`kubectl get substrates -o wide` gives the cause."
      - alert: SlicebrokerSlicesDegraded
        expr: max by (substrate) (slicebroker_slices{phase="Degraded"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} admitted slices on {{ $labels.substrate }} are not enforced."
          description: "`kubectl get slices -A -o wide` gives the cause, and `slicebroker doctor` the remedy."
      - alert: SlicebrokerRequestsWaiting
        expr: >-
          max by (waiting_for) (slicebroker_undecided_requests) > 0
          or label_replace(max(slicebroker_unwritable_statuses) > 0, "waiting_for", "a status write", "", "")
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} requests wait for: {{ $labels.waiting_for }}."
          description: The message of a Pending request says what is missing. `slicebroker doctor` names the statuses that cannot be written.
      - alert: SlicebrokerOverbooked
        expr: max by (substrate, resource) (slicebroker_resource_used / slicebroker_resource_capacity) > 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: More {{ $labels.resource }} is held than {{ $labels.substrate }} has.
          description: Its capacity was lowered below what was booked. Raise it, or delete slices.
      - alert: SlicebrokerEnforcementErrors
        expr: sum by (substrate, method) (rate(slicebroker_enforcement_errors_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The method {{ $labels.method }} keeps failing on {{ $labels.substrate }}.
          description: Run `slicebroker doctor`.
