"""The watches, run by kopf on a thread of their own and started again whenever kopf gives up.

Only `on.event` handlers are used. kopf's other handlers write finalizers and annotations, and
run in parallel, which a decision on a shared ledger cannot.

kopf ends at a 404 or an error inside a stream, and can then hang in its own shutdown. Off the main
thread it takes no signals, so neither keeps the operator from deciding or from stopping.
"""

import asyncio
import itertools
import logging
import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import kopf
from kopf._cogs.structs.references import Insights  # the type of a public argument

from slicebroker.api import kinds
from slicebroker.api.kinds import Kind
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.controller.watch.cache import PAGE_SIZE
from slicebroker.controller.watch.login import connection
from slicebroker.errors import Failure
from slicebroker.kube.backoff import Backoff
from slicebroker.kube.client import Cluster, Json
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)
logging.getLogger("kopf._core.reactor.running").addFilter(
    lambda record: "OS signals are ignored" not in record.getMessage()
)

# Without one, kopf looks up the user's name, and a container's uid need not have any.
_IDENTITY: Any = "slicebroker"
_RESTART_BACKOFF = Backoff(first=0.2, longest=10, factor=2.2)
_CALL_BACKOFF = Backoff(first=0.5, longest=5, factor=1.25)
_LASTING_SECONDS = 60  # after which the back-off starts anew
_PROVEN_SECONDS = 2  # watches that have run for this long count as working
_SHUTDOWN_SECONDS = 5


class Watches:
    """Runs kopf's watches on their own thread, and passes each event to `on_event`."""

    def __init__(
        self,
        cluster: Cluster,
        watched: Sequence[Kind],
        on_event: Callable[[Kind, str | None, Json], None],
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._clock = clock
        self._warnings = LogOnce(log)
        self._cluster = cluster
        self._watched = watched
        self._on_event = on_event
        self._backoffs = _Backoffs()
        self._failure = ""
        self._stopping = threading.Event()
        self.thread = threading.Thread(target=self._run, name="watches", daemon=True)

    @property
    def error(self) -> str:
        """Return why the watches may be missing changes, or "" if they work."""
        return self._failure or ("a watch keeps being refused" if self._backoffs.failing else "")

    def stop(self) -> None:
        """Stop the watches, and wait a few seconds for their thread.

        A thread that is inside OpenSSL when the process ends can crash the process.
        """
        self._stopping.set()
        if self.thread.is_alive():
            self.thread.join(_SHUTDOWN_SECONDS)

    def _run(self) -> None:
        """Run the watches until they are stopped, restarting them with a backoff when they fail."""
        failures = 0
        while not self._stopping.wait(_RESTART_BACKOFF.delay(failures)):
            began, loop = self._clock.monotonic(), asyncio.new_event_loop()
            try:
                loop.run_until_complete(self._watch())
            except (Exception, asyncio.CancelledError) as error:
                self._warnings.log(f"The watches are started again, after: {error!r}")
                self._failure = f"the watches are being started again, after: {error!r}"
            loop.run_until_complete(_cancel_the_rest())
            loop.close()
            lasted = self._clock.monotonic() - began > _LASTING_SECONDS
            failures = 1 if lasted else failures + 1

    async def _watch(self) -> None:
        """Run kopf's tasks until the watches are stopped. Raises if any task ends before that."""
        insights = Insights()
        tasks = await kopf.spawn_tasks(
            registry=self._registry(),
            settings=_settings(self._backoffs),
            insights=insights,
            identity=_IDENTITY,
            clusterwide=True,
            standalone=True,
        )
        running = [*tasks, asyncio.create_task(self._confirm(insights))]
        while not self._stopping.is_set():
            done, _ = await asyncio.wait(running, timeout=0.25, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
                raise Failure(f"kopf's {task.get_name()} ended")

    async def _confirm(self, insights: Insights) -> None:
        """Raise Failure unless kopf found every watched kind. Otherwise clear the last error.

        kopf looks for the kinds only once, and accepts it if a starting API server lists none.
        """
        await insights.ready_resources.wait()
        found = {resource.plural for resource in insights.watched_resources}
        if missing := [kind.plural for kind in self._watched if kind.plural not in found]:
            raise Failure(f"the API server does not list {', '.join(missing)}")
        await asyncio.sleep(_PROVEN_SECONDS)
        self._failure = ""
        self._warnings.clear()
        await asyncio.Event().wait()

    def _registry(self) -> kopf.OperatorRegistry:
        """Build kopf's registry, with a login handler and an event handler for each kind."""
        registry = kopf.OperatorRegistry()
        for kind in self._watched:
            self._forward(registry, kind)

        @kopf.on.login(registry=registry)
        async def login(**_: Any) -> kopf.AiohttpSession:
            await asyncio.sleep(0.1)  # a token that keeps being refused must not cause a busy loop
            return connection(self._cluster)

        return registry

    def _forward(self, registry: kopf.OperatorRegistry, kind: Kind) -> None:
        """Register a kopf handler that passes this kind's watch events to `on_event`."""

        @kopf.on.event(kinds.GROUP, kinds.VERSION, kind.plural, id=kind.plural, registry=registry)
        async def forward(event: kopf.RawEvent, **_: Any) -> None:
            self._on_event(kind, event["type"], dict(event["object"]))


async def _cancel_the_rest() -> None:
    """Cancel all other tasks of the event loop, repeatedly, until they end or time is up.

    Once is not enough: a cancelled kopf watch may go on to wait for a login.
    """
    loop = asyncio.get_running_loop()
    deadline = loop.time() + _SHUTDOWN_SECONDS
    while (tasks := asyncio.all_tasks() - {asyncio.current_task()}) and loop.time() < deadline:
        for task in tasks:
            task.cancel()
        await asyncio.wait([asyncio.gather(*tasks, return_exceptions=True)], timeout=0.5)


class _Backoffs:
    """Endless pauses between the attempts of a call. kopf iterates once for each call."""

    def __init__(self) -> None:
        self.failing = 0  # calls that have failed three times, and are still being tried

    def __iter__(self) -> Iterator[float]:
        delays = map(_CALL_BACKOFF.delay, itertools.count(1))
        yield from itertools.islice(delays, 3)
        self.failing += 1
        try:
            yield from delays
        finally:
            self.failing -= 1


class _NoDiffs(kopf.DiffBaseStorage):
    """A diff storage for kopf that stores nothing.

    kopf's default parses an annotation, by which a tenant could hide an object from the watch.
    """

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        """Store nothing."""


def _settings(backoffs: _Backoffs) -> kopf.OperatorSettings:
    """Return kopf's settings for only watching: no Events, no stored state, and our timeouts."""
    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    settings.scanning.disabled = True
    settings.persistence.diffbase_storage = _NoDiffs()
    # kopf strips a finalizer of this name from every object, so it must be one that nobody has.
    settings.persistence.finalizer = f"{kinds.GROUP}/{secrets.token_hex(8)}"
    settings.watching.server_timeout = 300
    settings.watching.client_timeout = 330
    settings.watching.connect_timeout = 10
    settings.watching.chunk_size = PAGE_SIZE
    settings.networking.request_timeout = 30
    settings.networking.error_backoffs = backoffs
    settings.queueing.idle_timeout = 0.5
    settings.queueing.exit_timeout = 0.1
    settings.process.ultimate_exiting_timeout = None  # it would be a SIGKILL
    return settings
