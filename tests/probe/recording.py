"""Counters as the probes and agents of a testbed would export them, each at a steady rate.

1-000001  two users get 2 Mbit/s each of 5 that are sent, and a third UE is only attached;
          test packets lose 10% and take 20 ms, give or take 5; 1 of 3 Mbit/s gets through upwards
2-000002  is cut off: nothing of 1 Mbit/s arrives
3-000003  gets all of its 1 Mbit/s, and has no test packets
4-000004  is idle
"""


def _probe(name, number, kind, source="ue1"):
    labels = f'snssai="{number}-{number:06}",kind="{kind}",source="{source}"'
    return f"slicebroker_probe_{name}{{{labels}}}"


def _packets(what, number, kind, a_second, source="ue1"):
    return {
        _probe(f"{what}_packets_total", number, kind, source): a_second,
        _probe(f"{what}_bytes_total", number, kind, source): 1250 * a_second,
    }


def _slice(number, offered, received, tests=(0, 0), uplink=(0, 0)):
    rates = _packets("offered", number, "ingress", offered)
    for index, packets in enumerate(received):
        rates |= _packets("received", number, "interface", packets, f"ue{index}")
    rates |= _packets("offered", number, "stream", tests[0])
    rates |= _packets("received", number, "stream", tests[1])
    return rates | {
        _probe("uplink_offered_bytes_total", number, "interface"): 1250 * uplink[0],
        _probe("uplink_received_bytes_total", number, "ingress"): 1250 * uplink[1],
        _probe("delay_seconds_count", number, "stream"): tests[1],
        _probe("delay_seconds_sum", number, "stream"): tests[1] * 0.02,
        _probe("delay_squared_seconds_total", number, "stream"): tests[1] * (0.02**2 + 0.005**2),
    }


def _container(pod, container, periods, throttled):
    labels = f'{{target_pod="{pod}",target_container="{container}"}}'
    return {
        f"slicebroker_agent_cpu_periods_total{labels}": periods,
        f"slicebroker_agent_cpu_throttled_periods_total{labels}": throttled,
    }


RATES = (
    _slice(1, 500, [200, 200, 1], tests=(10, 9), uplink=(300, 100))
    | _slice(2, 100, [0])
    | _slice(3, 100, [100])
    | _slice(4, 0, [0])
    | _container("srsran-gnb-6c9d8f7b5-x2x4q", "gnb", 10, 3)
    | _container("open5gs-upf1-7d4b9c6f8-abcde", "upf", 10, 9)
    | _container("open5gs-upf2-5f6c7d8e9-fghij", "upf", 0, 0)
)


def openmetrics(times):
    lines = (f"{name} {rate * (t - times[0])} {t}" for name, rate in RATES.items() for t in times)
    return "\n".join([*lines, "# EOF", ""])
