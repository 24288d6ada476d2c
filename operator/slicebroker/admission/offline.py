"""Decides and quotes from manifest files alone, with ledgers that are kept only in memory."""

from collections.abc import Iterator

from slicebroker.admission.admit import Answer, answer, quote
from slicebroker.admission.answers.status import (
    Json,
    RequestState,
    booking_of,
    decided,
    payment_in,
    pending,
    reservation_in,
    with_report,
)
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.decision import book
from slicebroker.admission.series import answer_series, quote_series
from slicebroker.admission.sizing.catalog import Catalog, NotReady
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.manifests import Manifests, RequestManifest
from slicebroker.api.request import QuoteSpec
from slicebroker.api.request_status import QuoteStatus


class Offline:
    """Decides or quotes the requests in a set of manifests, without a cluster."""

    def __init__(self, manifests: Manifests, catalog: Catalog, now: int) -> None:
        self._manifests = manifests
        self._catalog = catalog
        self._now = now
        self._ledgers = {name: Ledger(spec) for name, spec in manifests.substrates.items()}

    def decide_all(self) -> Iterator[tuple[RequestManifest, Json]]:
        """Decide all requests in order of arrival, and return each with its status.

        A status is as of the request's arrival, or of a later one that replaced or pre-empted it.
        A series is decided when its last request arrives. A status in the file is ignored.
        """
        manifests: dict[str, RequestManifest] = {}
        states: dict[str, tuple[RequestState, int]] = {}
        gathered: dict[tuple[str, str], list[Request]] = {}
        for manifest in sorted(self._manifests.requests, key=self._arrival):
            request = request_of(manifest, self._arrival(manifest))
            manifests[request.uid], now = manifest, request.created
            try:
                ledger, offering = self._find(request)
                answers = _answers(ledger, offering, request, gathered)
            except NotReady as why:
                states[request.uid] = pending(why), now
                continue
            for each, (outcome, ledger.learned, decision) in answers:
                book(ledger, outcome)
                states[each.uid] = _state(decision.manifest(), outcome.reservation, now), now
                ended = [old.handed_over(each.name, end) for old, end in outcome.hand_overs]
                ended += [c.reservation for c in outcome.cuts if c.ends_early and decision.admitted]
                for old in ended:
                    states[old.uid] = _state(states[old.uid][0].decision or {}, old, now), now
        return ((manifests[uid], state.status(now)) for uid, (state, now) in states.items())

    def quote_all(self) -> Iterator[tuple[RequestManifest, QuoteStatus]]:
        """Book the requests whose status has a reservation, and yield quotes for the others."""
        for manifest in [m for m in self._manifests.requests if not self._book(m)]:
            request = request_of(manifest, self._now)
            is_series = isinstance(request.spec, QuoteSpec) and request.spec.occurrences
            try:
                yield (
                    manifest,
                    (quote_series if is_series else quote)(
                        *self._find(request), request, self._now
                    ),
                )
            except NotReady as why:
                yield manifest, QuoteStatus(admitted=False, reason=why.reason, message=str(why))

    def _book(self, manifest: RequestManifest) -> bool:
        """Book the reservation in a manifest's status. Return False if there is none to book."""
        request, status = request_of(manifest, self._now), manifest.body.get("status") or {}
        reservation = reservation_in(status, request.uid, request.namespace, request.name)
        ledger = (
            self._ledgers.get(str(status["decision"].get("substrate"))) if reservation else None
        )
        if reservation is None or ledger is None:
            return False
        paid = payment_in(status["decision"], request.spec.value)
        ledger.book(
            reservation_in(status, request.uid, request.namespace, request.name, paid)
            or reservation
        )
        return True

    def _arrival(self, manifest: RequestManifest) -> int:
        """Return the request's creation time, or the current time if it has none."""
        return manifest.created or self._now

    def _find(self, request: Request) -> tuple[Ledger, Offering]:
        """Return the request's ledger, with expired reservations freed, and its offering.

        Raises NotReady if its class or Substrate is missing or unusable.
        """
        name = request.spec.slice_class
        if (spec := self._manifests.classes.get(name)) is None:
            classes = self._manifests.classes
            known = [n for n in classes if classes[n].is_open_to(request.namespace)]
            raise NotReady.for_class(name, known)
        if (ledger := self._ledgers.get(spec.substrate)) is None:
            raise NotReady.for_substrate(spec.substrate)
        ledger.expire(request.created)
        return ledger, self._catalog.offering(name, spec, ledger.substrate)


def _answers(
    ledger: Ledger,
    offering: Offering,
    request: Request,
    gathered: dict[tuple[str, str], list[Request]],
) -> list[tuple[Request, Answer]]:
    """Decide a request, or the series that it completes. Raises NotReady if that lacks others."""
    if (series := request.spec.series) is None:
        return [(request, answer(ledger, offering, request, request.created))]
    key = request.namespace, series.name
    gathered.setdefault(key, []).append(request)
    if len(gathered[key]) < series.size:
        raise NotReady.for_series(series)
    return answer_series(ledger, offering, gathered.pop(key), request.created)


def _state(decision: Json, reservation: Reservation | None, now: int) -> RequestState:
    """Return the state of a decided request, from its decision and its reservation."""
    booking = booking_of(reservation) if reservation else {}
    state = decided(decision, booking.get("allocation"), now, booking)
    return with_report(state, booking.get("report"))


def request_of(manifest: RequestManifest, created: int) -> Request:
    """Build a `Request` from a manifest, with "namespace/name" as its UID."""
    namespace = manifest.namespace or "default"
    return Request(f"{namespace}/{manifest.name}", namespace, manifest.name, manifest.spec, created)
