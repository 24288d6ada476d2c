"""Works through the undecided requests and the unanswered quotes, a batch at a time."""

import logging
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from slicebroker.admission.admit import quote
from slicebroker.admission.answers.explanation import invalid
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.series import answer_series, quote_series
from slicebroker.admission.sizing.catalog import Catalog, NotReady
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.api.overview import OverviewQuestion, OverviewSpec
from slicebroker.api.parsing import OutsideSchema, parse_spec
from slicebroker.api.request import QuoteSpec, RequestSpec
from slicebroker.api.request_status import Decision, QuoteStatus, Reason
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller import metrics
from slicebroker.controller.ledger.changes import Change
from slicebroker.controller.ledger.snapshot import is_only_an_end
from slicebroker.controller.ledgers import Ledgers
from slicebroker.controller.open_ledger import OpenLedger
from slicebroker.controller.running.members import devices_of
from slicebroker.controller.scheduler import questions
from slicebroker.controller.scheduler.deciding import changes_of, decide_changes
from slicebroker.controller.scheduler.gathering import Gathering, Member
from slicebroker.controller.scheduler.queue import FairQueue
from slicebroker.controller.watch.cache import Cache, CachedObject
from slicebroker.controller.watch.provenance import RESTORED
from slicebroker.errors import BadInput
from slicebroker.kube.client import Json

log = logging.getLogger(__name__)
_BATCH_SECONDS = 0.25  # each batch costs a commit and a change of every target that it touches
# With this many outcomes that are not yet in a status, heavy namespaces wait. With twice as many,
# all do. That bounds the stored ledger and the status writes.
_MOST_UNDELIVERED = 200
_STATUS_SECONDS = 0.01  # what a request counts as besides its decision, for its status and Events
_MOST_STUCK = 20  # decisions of one namespace that no status will take; then its requests wait


class Scheduler:
    """Decides the queued requests and answers the queued quotes, in batches."""

    def __init__(
        self,
        caches: Mapping[Kind, Cache],
        ledgers: Ledgers,
        catalog: Catalog,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._caches = caches
        self._ledgers = ledgers
        self._catalog = catalog
        self._clock = clock
        self.queue = FairQueue(clock.monotonic)
        self.waiting: dict[str, NotReady] = {}  # for an administrator, and out of the queue
        # Outcomes that need no ledger, until they are in their status.
        self.invalid: dict[str, Json] = {}
        self.answers: dict[str, Json] = {}
        self._uncounted: list[tuple[Request, Decision]] = []
        self._offerings: dict[str, Offering] = {}  # by class; only for the batch under way
        self._gathering = Gathering(self._awaits_a_decision)
        self._stuck: set[str] = set()
        self._blocked: set[str] = set()  # namespaces with too many unwritable statuses

    @property
    def has_work(self) -> bool:
        """Return True if a request is due, and there is room for a batch that is worth a commit."""
        return self._may_decide(_MOST_UNDELIVERED // (1 if self._ledgers.uncommitted else 2))

    def enqueue(self, record: CachedObject) -> None:
        """Queue an undecided request or quote, or forget one whose outcome is in its status."""
        if not self._is_undecided(record):
            if record.status:
                self.forget(record.uid)
        elif record.uid not in self.waiting:
            self.queue.add(record)

    def forget(self, uid: str) -> None:
        """Drop the outcome or the reason for waiting that is kept for a request or quote."""
        for outcomes in (self.waiting, self.invalid, self.answers):
            outcomes.pop(uid, None)

    def requeue_waiting(self) -> None:
        """Queue the requests that wait for an administrator again, in case the cause is fixed."""
        requests = self._caches[kinds.REQUEST].records
        # Requests of an incomplete series are not looked at again once they have been told.
        told = {uid for uid, why in self.waiting.items() if why.reason == "SeriesIncomplete"}
        overdue = self._gathering.overdue(self._clock.time())
        for uid in {*self.waiting, *overdue} - told:
            if uid in requests:
                self.queue.add(requests[uid])

    def set_unwritable(self, uids: set[str]) -> None:
        """Record which statuses cannot be written, and block namespaces with too many of them.

        So outcomes that cannot be delivered hold up their own namespace, and no other.
        """
        requests = self._caches[kinds.REQUEST].records
        counts = Counter(
            requests[uid].namespace
            for state in self._ledgers.states.values()
            for uid in uids & state.draft.proposed.undelivered.keys()
            if uid in requests
        )
        blocked = {namespace for namespace, count in counts.items() if count >= _MOST_STUCK}
        if self._blocked - blocked:
            self.requeue_waiting()
        self._stuck, self._blocked = uids, blocked

    def run_batch(self) -> list[CachedObject]:
        """Decide queued requests and quotes for one batch's time, and return the ones handled.

        The decisions are uncommitted until the ledgers are written.
        """
        done: list[CachedObject] = []
        if not self.has_work:
            return done
        self._offerings = {}
        deadline = self._clock.monotonic() + _BATCH_SECONDS
        while self._may_decide(_MOST_UNDELIVERED) and self._clock.monotonic() < deadline:
            queued = self.queue.pop()
            record = self._caches[queued.kind].records.get(queued.uid)
            if record is not None and self._is_undecided(record):
                cpu_before, began = time.thread_time(), self._clock.monotonic()
                self._schedule(record)
                cpu = time.thread_time() - cpu_before + _STATUS_SECONDS
                self.queue.charge(record.namespace, cpu, self._clock.monotonic() - began)
                done.append(record)
        return done

    def count_committed(self) -> None:
        """Log the decisions that have been committed since the last call, and count them."""
        made, self._uncounted = self._uncounted, []
        for request, decision in made:
            if self._ledgers.is_uncommitted(request.uid):
                self._uncounted.append((request, decision))
                continue
            log.info("%s/%s: %s", request.namespace, request.name, decision.message)
            metrics.DECISIONS.labels(decision.substrate, decision.reason.value).inc()
            if decision.charge is not None:
                metrics.REVENUE.labels(decision.substrate).inc(decision.charge)
            if decision.sigma_bound is not None:
                metrics.SIGMA.observe(decision.sigma_bound)

    def _may_decide(self, most_undelivered: int) -> bool:
        """Return True if a request is due, and not too many outcomes still await their status."""
        if not self.queue.is_due:
            return False
        drafts = (state.draft for state in self._ledgers.states.values())
        # Early ends and reports do not count: slices that end together must hold up no decision.
        undelivered = len(self.answers.keys() - self._stuck) + sum(
            uid not in self._stuck and not is_only_an_end(outcome)
            for draft in drafts
            for uid, outcome in draft.proposed.undelivered.items()
        )
        return undelivered < (
            2 * _MOST_UNDELIVERED if self.queue.has_light_work else most_undelivered
        )

    def _is_undecided(self, record: CachedObject) -> bool:
        """Return True if a request still needs a decision, or a quote still needs an answer."""
        if record.kind is kinds.QUOTE:
            return not record.status and record.uid not in self.answers
        return (
            not record.status_field("decision")
            and not record.deleting
            and record.uid not in self.invalid
            and self._ledgers.holder_of(record.uid) is None
        )

    def _schedule(self, record: CachedObject) -> None:
        """Parse one request or quote, and then decide it, refuse it as invalid or make it wait."""
        self.waiting.pop(record.uid, None)
        if record.restored and record.kind is kinds.REQUEST:
            cause = (
                "it was restored without its status or booking, and may have been sold before; "
                f"restore those too, or remove the label {RESTORED} to have it decided anew"
            )
            self._hold(record, NotReady("Restored", cause))
            return
        try:
            if record.unknown_fields:
                raise OutsideSchema(f"unknown in the spec: {', '.join(record.unknown_fields)}")
            spec = _parsed(record)
        except OutsideSchema as error:
            cause = f"the operator is older than the CRDs, and has to be upgraded ({error})"
            self._hold(record, NotReady("OperatorOutdated", cause))
            return
        except BadInput as error:
            decision = invalid(str(error), int(self._clock.time()))
            if record.kind is kinds.QUOTE:
                self._decline(record, Reason.INVALID_REQUEST, decision.message)
            else:
                self.invalid[record.uid] = decision.manifest()
            return
        try:
            if isinstance(spec, OverviewQuestion):
                self.answers[record.uid] = self._overview(spec, record.namespace).manifest()
            else:
                self._decide(
                    record, Request(record.uid, record.namespace, record.name, spec, record.created)
                )
        except Exception as error:  # one request that cannot be decided must not stop the others
            if not isinstance(error, NotReady):
                log.exception("Deciding %s failed", record)
            why = (
                error
                if isinstance(error, NotReady)
                else NotReady("Failed", "see the operator's log")
            )
            self._hold(record, why)

    def _hold(self, record: CachedObject, why: NotReady) -> None:
        """Make a request wait for an administrator. A quote is declined instead."""
        if record.kind is kinds.QUOTE:
            self._decline(record, why.reason, str(why))
        else:
            self.waiting[record.uid] = why.with_traceback(None)

    def _decide(self, record: CachedObject, request: Request) -> None:
        """Decide a request and add the changes to its ledger's draft, or answer a quote."""
        state, offering = self._find(request.spec.slice_class, request.namespace)
        now, proposed = self._time_of(state), state.draft.proposed
        spent = proposed.accounts.total_of(request.namespace).spending
        ledger = proposed.ledger.with_spending({request.namespace: spent})
        old = ledger.named(request.namespace, request.spec.replaces or "")
        if old and request.spec.devices is None:
            kept = devices_of(proposed, self._ledgers.requests.get(old.uid))
            request = replace(request, kept_devices=kept or ())
        if isinstance(request.spec, QuoteSpec):
            ask = quote_series if request.spec.occurrences else quote
            self.answers[record.uid] = ask(ledger, offering, request, now).manifest()
            return
        if request.namespace in self._blocked:
            cause = f"the statuses of earlier requests in {request.namespace} cannot be written"
            raise NotReady("StatusesUnwritable", f"{cause}; see the operator's log")
        if request.spec.series:
            if members := self._gathering.add(request, record, self._clock.time()):
                self._decide_series(state, ledger, offering, members, now)
            return
        with metrics.DECISION_SECONDS.time():
            decision, changes = decide_changes(ledger, offering, request, record, now)
        state.draft.propose(*changes)
        self._uncounted.append((request, decision))

    def _decide_series(
        self, state: OpenLedger, ledger: Ledger, offering: Offering, members: list[Member], now: int
    ) -> None:
        """Decide the requests of a series, and propose all their changes for one write."""
        records = {request.uid: record for request, record in members}
        known, decided, changes = ledger.learned, [], list[Change]()
        for request, answered in answer_series(ledger, offering, [m[0] for m in members], now):
            decision, own = changes_of(known, answered, request, records[request.uid], now)
            known = answered.learned
            changes += own
            decided.append((request, decision))
        state.draft.propose(*changes)
        self._uncounted += decided
        for uid in records:
            self.waiting.pop(uid, None)

    def _awaits_a_decision(self, uid: str) -> bool:
        """Return True if the request with this UID exists, and is undecided."""
        record = self._caches[kinds.REQUEST].records.get(uid)
        return record is not None and self._is_undecided(record)

    def _overview(self, question: OverviewQuestion, namespace: str) -> QuoteStatus:
        """Answer what is for sale to a namespace. Raises NotReady."""
        if question.slice_class is None:
            return questions.list_classes(self._caches[kinds.CLASS], namespace)
        state, offering = self._find(question.slice_class, namespace)
        ledger, now = state.draft.proposed.ledger, self._time_of(state)
        return questions.describe_class(ledger, offering, question, namespace, now)

    def _time_of(self, state: OpenLedger) -> int:
        """Return the time to decide at, which is never before an uncommitted early end."""
        return max(state.running.ledger_time(self._clock.time()), state.draft.proposed.time_floor)

    def _decline(self, quote: CachedObject, reason: str, message: str) -> None:
        """Answer a quote as not admitted, with this reason and message."""
        answer = QuoteStatus(admitted=False, reason=reason, message=message)
        self.answers[quote.uid] = answer.manifest()

    def _find(self, class_name: str, namespace: str) -> tuple[OpenLedger, Offering]:
        """Return the open ledger and the offering for a SliceClass. Raises NotReady."""
        if offering := self._offerings.get(class_name):
            return self._ledgers.ready_state(offering.spec.substrate), offering
        record = self._caches[kinds.CLASS].named(class_name)
        if record is None:
            known = questions.open_classes(self._caches[kinds.CLASS], namespace)
            raise NotReady.for_class(class_name, known)
        try:
            spec = parse_spec(ClassSpec, record.spec, f"SliceClass {class_name}")
        except BadInput as error:
            raise NotReady("ClassInvalid", str(error)) from error
        state = self._ledgers.ready_state(spec.substrate)
        offering = self._catalog.offering(class_name, spec, state.draft.proposed.ledger.substrate)
        self._offerings[class_name] = offering
        return state, offering


def _parsed(record: CachedObject) -> RequestSpec | OverviewQuestion:
    """Parse the spec of a request or a quote. Raises BadInput."""
    if record.kind is not kinds.QUOTE:
        return parse_spec(RequestSpec, record.spec)
    if (question := record.spec_field("overview")) is not None:
        return parse_spec(OverviewSpec, {"overview": question}).overview
    return parse_spec(QuoteSpec, record.spec)
