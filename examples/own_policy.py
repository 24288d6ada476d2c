"""A price policy of your own, against the paper's on the paper's workload.

python examples/own_policy.py
slicebroker evaluate --policy examples/own_policy.py:Going    # all scenarios, with figures
"""

import slicebroker


class Going(slicebroker.PricePolicy):
    """Asks for a share of what recent requests have offered: nothing when empty, all when full."""

    going = 0.0  # the recent offer for one unit

    def price(self, resource: str, use: float) -> float:
        return 1.5 * self.going * use**2

    def learn(self, offer: slicebroker.Offer) -> None:
        if offer.units:
            density = offer.value / (offer.slots * sum(offer.units.values()))
            self.going += 0.05 * (density - self.going)


if __name__ == "__main__":
    workload = slicebroker.paper_workload(seed=0, rate=5)
    bound = slicebroker.offline_bound(*workload)["paper"]
    for policy in ("Greedy", "OPA", Going):
        run = slicebroker.simulate(*workload, policy=policy)["paper"]
        print(f"{run.policy:8} admits {run.admitted}, ratio {bound / run.value:.2f}")
