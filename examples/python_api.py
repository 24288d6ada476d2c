"""The Python API in one go. It needs no cluster and no torch: python examples/python_api.py"""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import slicebroker

SITE = Path(__file__).with_name("testbed.yaml")  # a Substrate and the class `video`
EVENING = datetime(2027, 1, 10, 18, tzinfo=UTC)


def request(name: str, offer: float, users: int, minute: int = 0) -> dict[str, object]:
    return {
        "apiVersion": "slicebroker.io/v1alpha1",
        "kind": "SliceRequest",
        "metadata": {"name": name, "creationTimestamp": EVENING + timedelta(minutes=minute)},
        "spec": {
            "sliceClass": "video",
            "value": offer,
            "duration": "30m",
            "users": users,
            "sla": {"minThroughputMbps": 3},
        },
    }


# What would a slice for three users get, and at what price?
(quote,) = slicebroker.quote(SITE, request("stadium", offer=1, users=3), now=EVENING)
assert quote.minimum_offer is not None
print(f"quote: offer {quote.minimum_offer:g} for {quote.allocation}")

# What does the model expect of that allocation?
model = slicebroker.load_model("srsran-throughput")
throughput = model.predict(users=3, allocation=quote.allocation)["throughputMbps"]
print(f"model: {throughput.mean:.2f} Mbit/s a user, and {throughput.promised:.2f} is promised")

# Offer just that. A rival who comes a minute later offers too little.
requests = request("stadium", quote.minimum_offer, users=3), request("rival", 0.01, 2, minute=1)
for decision in slicebroker.decide(SITE, *requests):
    print(f"decide: {decision.name} {decision.reason}")

# A day of requests, one every ten minutes, at list prices and at the paper's.
day = [request(f"r{n}", 5 + 37 * n % 100, users=1 + n % 3, minute=10 * n) for n in range(144)]
for policy in ("Tariff", "OPA"):
    run = slicebroker.simulate(SITE, *day, policy=policy)["testbed"]
    print(f"simulate: {policy} admits {run.admitted} of {run.requests}, for {run.income:.2f}")
