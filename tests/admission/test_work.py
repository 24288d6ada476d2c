"""No request costs more than a fixed amount of work, and that never depends on a cache."""

import random

import pytest

from slicebroker.admission.admit import answer
from slicebroker.admission.sizing import offering
from slicebroker.allocation import work
from slicebroker.allocation.frontier import FrontierAllocator
from slicebroker.api.times import format_time
from tests.admission.market import NOW, SLOT, Market, booking, priced, request, substrate

WEEK = 7 * 86_400


def busy_week(slot="1m"):
    times = {"slotDuration": slot, "maxDuration": "48h", "bookingHorizon": "168h"}
    starts = random.Random(0).sample(range(NOW, NOW + WEEK), 200)
    bookings = [booking(start, start + 3600, cpu="100m", link="1M") for start in starts]
    spec = priced(substrate(slices=20, **times), floorPerHour=1)
    return Market(spec, bookings, allocator=FrontierAllocator())


def uneven_profile(steps, users=lambda number: {"users": 1 + number % 4}):
    chance, after, profile = random.Random(1), 0, []
    for number in range(steps):
        after += chance.randint(100, 1500)
        profile.append({"after": f"{after}s"} | users(number))
    return profile


def shares(number):
    weight = (number + 1) / 1000
    return {
        "userDistribution": [{"users": 1, "weight": weight}, {"users": 3, "weight": 1 - weight}]
    }


@pytest.mark.parametrize("slot", ["1m", "10s", "1s"])
def test_a_window_that_is_too_much_to_search_is_refused_with_what_to_simplify(slot):
    fields = {"profile": uneven_profile(96), "latestStartTime": format_time(NOW + WEEK)}
    market, asked = busy_week(slot), request(1e-6, 5, 47 * 60, **fields)
    for said in (market.quote(asked), market.admit(asked)):
        assert said.reason == "TooComplex" and not said.admitted
        assert "spec.latestStartTime" in said.message and "narrow the window" in said.message
        assert "it takes an offer of" in said.message
    assert market.admit(request(1e9, 5, 47 * 60, **fields)).admitted  # its first start works


def test_advice_that_is_too_much_to_find_is_left_out_and_the_price_is_still_given():
    decision = busy_week("1s").admit(request(1e-6, 5, 47 * 60, profile=uneven_profile(96)))
    assert decision.reason == "OfferTooLow" and decision.advice.minimum_offer > 1e-6


def test_the_limit_falls_at_the_same_step_whatever_is_cached(monkeypatch):
    monkeypatch.setattr(offering, "_WORK_LIMIT", 20_000)

    def reason(market, steps):
        asked = request(1e9, 5, 47 * 60, profile=uneven_profile(steps, shares))
        return answer(market.ledger, market.offering, asked, NOW).decision

    warm, counts = busy_week(), range(1, 30)
    cold = [reason(busy_week(), steps).reason for steps in counts]
    assert cold[0] == "Admitted" and cold[-1] == "TooComplex"
    for _ in range(2):
        assert [reason(warm, steps).reason for steps in counts] == cold
    assert "spec.profile: sizing 31 steps" in reason(warm, 30).message


def test_bookings_at_other_times_add_no_work(monkeypatch):
    def units(market):
        spent = []
        with monkeypatch.context() as patch:
            patch.setattr(work, "spend", spent.append)
            market.quote(request(1e9, 5, 5 * 60, profile=uneven_profile(8), **window))
        return sum(spent)

    window = {"latestStartTime": format_time(NOW + 3600)}
    spec, taken = busy_week().ledger.substrate, booking(cpu="80", link="800M")
    later = [booking(NOW + day, NOW + day + 100, cpu="1") for day in range(86_400, WEEK, 600)]
    crowded, quiet = Market(spec, [taken, *later]), Market(spec, [taken, later[-1]])
    units(quiet)  # so that both find the SLA cached
    assert units(crowded) == units(quiet) > 0


def test_a_reused_result_is_counted_once_by_each_decision():
    computed = []
    result = work.Reusable("key", lambda: computed.append(work.spend(60)))
    with pytest.raises(work.TooMuchWork), work.limited_to(59):
        result.get()
    for _ in range(2):
        with work.limited_to(100) as meter:
            result.get(), result.get()
        assert meter.used == 60
    assert len(computed) == 1


def test_deciding_a_replacement_reads_the_ledger_and_never_changes_it():
    market, first = (
        Market(priced(substrate("Adaptive"), floorPerHour=1)),
        request(minutes=5, start=NOW + SLOT),
    )
    market.admit(first)
    ledger = market.ledger.freeze()
    before = (
        dict(ledger.reservations),
        ledger.learned,
        ledger.use.peak(ledger.slots(NOW, NOW + 600)),
    )
    for value in (1e-6, 1e9):
        outcome = answer(ledger, market.offering, request(value, 40, 9, replaces=first.name), NOW)
        assert outcome.decision.admitted == (value > 1)
    assert (ledger.reservations, ledger.learned) == before[:2]
    assert ledger.use.peak(ledger.slots(NOW, NOW + 600)).tolist() == before[2].tolist()
    with pytest.raises(ValueError, match="read-only"):
        ledger.free(first.uid)
