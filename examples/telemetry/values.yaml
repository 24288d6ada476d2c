# Measures each slice on the srsRAN and Open5GS testbed, and boosts one that misses its SLA. Give
# it to helm after values-testbed.yaml, and set the address marked CHANGE.
# docs/administrators/probe.md has the steps. The packet lab runs these same queries.
agent:
  metrics: {enabled: true}
substrates:
  testbed:
    telemetry:
      prometheus:
        # On the testbed: http://kube-prometheus-stack-prometheus.monitoring:9090
        url: http://prometheus.example:9090 # CHANGE
      # The probes are scraped every second, so irate() is about one second, as a model's promise is.
      interval: 1s
      window: 1s
      endpointAliases: {upf1: 1-000001, upf2: 2-000002}
      # In each query, `max by` counts a source once even if it is scraped twice. `and` leaves out a UE
      # that has gone, and `unless` an endpoint with a named source that cannot be read. A pattern that
      # matches no UE is not such a source. The throughput is also unknown for 10 minutes after a probe
      # goes down. irate() uses the last two samples, so the range of 15 s only allows for late ones.
      queries:
        throughputMbps: |
          8e-6 * sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_received_bytes_total{kind="interface"}[15s])
              and slicebroker_probe_received_bytes_total{kind="interface"}))
            unless on (snssai) (slicebroker_probe_up{kind="interface", source!~".*[*?/].*"} == 0
              or (last_over_time(slicebroker_probe_up{kind="interface"}[10m]) and on (job, instance) up == 0
                unless on (probe) slicebroker_probe_up))
          or 8e-6 * sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_received_bytes_total{kind="stream"}[15s])
              and slicebroker_probe_received_bytes_total{kind="stream"}))
            unless on (snssai) (slicebroker_probe_up{kind="stream", source!~".*[*?/].*"} == 0 or slicebroker_probe_up{kind="interface"})
        offeredMbps: |
          8e-6 * sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_offered_bytes_total{kind="ingress"}[15s])
              and slicebroker_probe_offered_bytes_total{kind="ingress"}))
            unless on (snssai) slicebroker_probe_up{kind="ingress"} == 0
        uplinkMbps: |
          8e-6 * sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_uplink_received_bytes_total[15s])
              and slicebroker_probe_uplink_received_bytes_total))
            unless on (snssai) slicebroker_probe_up{kind="ingress"} == 0
        uplinkOfferedMbps: |
          8e-6 * sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_uplink_offered_bytes_total[15s])
              and slicebroker_probe_uplink_offered_bytes_total))
            unless on (snssai) slicebroker_probe_up{kind="interface", source!~".*[*?/].*"} == 0
        # The UEs that receive more than 100 kbit/s. One that is only attached is no user.
        users: |
          count by (snssai) (8 * max by (snssai, source, probe) (
              (rate(slicebroker_probe_received_bytes_total{kind="interface"}[5s])
                or rate(slicebroker_probe_received_bytes_total{kind="interface"}[15s]))
              and slicebroker_probe_received_bytes_total) > 100e3)
            unless on (snssai) slicebroker_probe_up{kind="interface", source!~".*[*?/].*"} == 0
        # These three need test packets. If none at all gets through, the UPF says what was sent.
        packetLossPercent: |
          100 * clamp_min(1
            - sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_received_packets_total{kind="stream"}[15s])
                and slicebroker_probe_received_packets_total{kind="stream"}))
            / (sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_offered_packets_total{kind="stream"}[15s])
                and slicebroker_probe_offered_packets_total{kind="stream"})) > 0
              or sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_offered_packets_total{kind="ingress"}[15s])
                and slicebroker_probe_offered_packets_total{kind="ingress"}))
              unless sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_received_packets_total{kind="interface"}[15s])
                and slicebroker_probe_received_packets_total{kind="interface"})) > 0
              unless on (snssai) slicebroker_probe_up{kind="interface", source!~".*[*?/].*"} == 0),
          0) unless on (snssai) slicebroker_probe_up{kind="stream", source!~".*[*?/].*"} == 0
        delayMs: |
          1000 * sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_delay_seconds_sum[15s])
              and slicebroker_probe_delay_seconds_sum))
          / sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_delay_seconds_count[15s])
              and slicebroker_probe_delay_seconds_count))
        jitterMs: |
          1000 * sqrt(clamp_min(
            sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_delay_squared_seconds_total[15s])
                and slicebroker_probe_delay_squared_seconds_total))
            / sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_delay_seconds_count[15s])
                and slicebroker_probe_delay_seconds_count))
            - (sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_delay_seconds_sum[15s])
                and slicebroker_probe_delay_seconds_sum))
              / sum by (snssai) (max by (snssai, source, probe) (irate(slicebroker_probe_delay_seconds_count[15s])
                and slicebroker_probe_delay_seconds_count))) ^ 2,
          0))
      # The share of CFS periods in which a container ran into its limit. There are ten a second.
      # The longer range counts only when the samples come late.
      shortage:
        - resource: ran-cpu
          query: |
            max(rate(slicebroker_agent_cpu_throttled_periods_total{target_container="gnb"}[4s])
              / clamp_min(rate(slicebroker_agent_cpu_periods_total[4s]), 10)
              or rate(slicebroker_agent_cpu_throttled_periods_total{target_container="gnb"}[15s])
              / clamp_min(rate(slicebroker_agent_cpu_periods_total[15s]), 10))
        # A series without the label snssai would count for every endpoint. So a UPF's pod whose name
        # is not like upf1 is labelled with that name: add it to endpointAliases, or change the pattern.
        - resource: upf-cpu
          query: |
            max by (snssai) (label_replace(label_replace(
              rate(slicebroker_agent_cpu_throttled_periods_total{target_container="upf"}[4s])
              / clamp_min(rate(slicebroker_agent_cpu_periods_total[4s]), 10)
              or rate(slicebroker_agent_cpu_throttled_periods_total{target_container="upf"}[15s])
              / clamp_min(rate(slicebroker_agent_cpu_periods_total[15s]), 10),
              "snssai", "$1", "target_pod", "(.+)"),
              "snssai", "$1", "target_pod", "(?:open5gs-)?(upf[0-9]+)(?:-.*)?"))
      boost: {enabled: true}
