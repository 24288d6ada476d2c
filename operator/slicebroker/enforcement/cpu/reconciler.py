"""Keeps the CPU limits of one Substrate's containers at the plan, each by its target's method."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from slicebroker.api.targets import ContainerTarget, CpuMethod
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.cpu import pods
from slicebroker.enforcement.cpu.agents import Agents
from slicebroker.enforcement.cpu.limiter import CpuClients
from slicebroker.enforcement.cpu.methods import LIMITERS
from slicebroker.enforcement.cpu.pod_watches import PodWatches
from slicebroker.enforcement.cpu.pods import Container, ContainerKey
from slicebroker.enforcement.cpu.writer import BackgroundWriter
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.keys import container_point
from slicebroker.enforcement.settings import DesiredCpu, held_back
from slicebroker.enforcement.tracker import WAITING_FOR_ROOM, Observation, StatusTracker
from slicebroker.kube.client import Json
from slicebroker.kube.loop import ReconcileLoop, Result
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _DesiredState:
    revision: int
    settings: Sequence[DesiredCpu]
    removed: Sequence[ContainerTarget]  # no longer in the spec, and perhaps still limited

    @property
    def targets(self) -> list[ContainerTarget]:
        return [*(desired.target for desired in self.settings), *self.removed]


@dataclass(frozen=True)
class _Found:
    """What a pass found for one desired limit."""

    desired: DesiredCpu
    observed: Observation
    containers: Sequence[Container] = ()  # the containers that this Substrate may change


@dataclass(frozen=True)
class _Pass:
    pods: Mapping[str, list[Json]]  # by namespace
    unsynced: set[str]  # namespaces whose pods are not known for certain
    claimed: dict[ContainerKey, DesiredCpu]  # the limit that each container is to have
    found: list[_Found]


class CpuReconciler:
    """Runs the loop that reads, sets and restores one Substrate's CPU limits.

    A pass reads only from watches, and leaves the writing to other threads.
    """

    def __init__(self, context: Context, tracker: StatusTracker, wake: Callable[[], None]) -> None:
        self._context = context
        self._tracker = tracker
        self._wake_owner = wake
        self._state = _DesiredState(0, (), ())
        self._restored: _DesiredState | None = None
        name = f"cpu {context.substrate}"
        self.loop = ReconcileLoop(
            name, self._reconcile, context.period, self._on_failure, context.clock
        )
        self._writer = BackgroundWriter(context, self.loop.wake)
        self._pods = PodWatches(context, self.loop.wake)
        self._agents = Agents(context, self._writer, self.loop.wake)
        clients = CpuClients(context, self._writer, self._pods, self._agents)
        self._limiters = {method: limiter(clients) for method, limiter in LIMITERS.items()}
        self._chosen: dict[str, str] = {}  # the pod UID of each point
        self._log_once = LogOnce(log)
        self.loop.start()

    def set_desired(
        self, revision: int, settings: Sequence[DesiredCpu], removed: Iterable[ContainerTarget]
    ) -> None:
        """Work towards the limits of plan number `revision`, and restore the `removed` targets."""
        state = _DesiredState(revision, settings, tuple(removed))
        if state != self._state:
            self._state = state
            self.loop.wake()

    @property
    def restored(self) -> bool:
        """Return True if every container that the plan does not limit has its original limit."""
        return self._restored is self._state

    def stop(self) -> None:
        self.loop.stop()
        self.loop.join(1)
        self._agents.stop()
        self._pods.stop()

    def _reconcile(self) -> Result:
        state = self._state
        if not state.revision:
            return Result.SETTLED

        # 1. Watch what the targets need.
        faults = self._follow(state)
        if self._agents.loading:
            return Result.WAITING

        # 2. Read the limits, and report them.
        seen = self._read(state, faults)
        held = {found.desired.point: found.observed.held for found in seen.found}
        waiting = held_back(state.settings, held)
        self._report(state.revision, seen.found, waiting)

        # 3. Set the limits that there is room for.
        for found in seen.found:
            self._apply(found, found.desired.point in waiting)

        # 4. Restore the containers that need no limit any more.
        restored = self._restore(state, seen)
        before, self._restored = self._restored, state if restored else None
        if restored and before is not state:
            for namespace in self._pods.given_up:
                text = "gave up restoring the pods of Substrate %s in %s: they may not be read"
                log.warning(text, self._context.substrate, namespace)
            self._wake_owner()
        converged = all(f.desired.setting in (None, f.observed.value) for f in seen.found)
        return Result.SETTLED if restored and converged else Result.WAITING

    def _on_failure(self) -> None:
        state = self._state
        self._tracker.report_failure(state.revision, state.settings)
        for method in {desired.target.method for desired in state.settings}:
            self._context.on_error(method.value)

    def _follow(self, state: _DesiredState) -> dict[CpuMethod, TargetError | None]:
        """Begin a pass. Return, for each method, the error that keeps it from working, if any."""
        self._writer.begin_pass()
        self._pods.begin_pass([desired.target for desired in state.settings], state.removed)
        self._agents.begin_pass()
        used = {target.method for target in state.targets}
        return {method: each.prepare(method in used) for method, each in self._limiters.items()}

    def _read(self, state: _DesiredState, faults: Mapping[CpuMethod, TargetError | None]) -> _Pass:
        listed = {namespace: self._pods.pods(namespace) for namespace in self._pods.by_namespace}
        synced = {name: list(items.values()) for name, items in listed.items() if items is not None}
        seen = _Pass(synced, listed.keys() - synced.keys(), {}, [])
        for desired in state.settings:
            target = desired.target
            if fault := faults[target.method] or self._watch_fault(target):
                seen.found.append(_Found(desired, Observation(fault=fault)))
                seen.unsynced.add(target.namespace)
            elif target.namespace in synced:
                seen.found.append(
                    self._find_containers(desired, synced[target.namespace], seen.claimed)
                )
        return seen

    def _find_containers(
        self, desired: DesiredCpu, listed: list[Json], claimed: dict[ContainerKey, DesiredCpu]
    ) -> _Found:
        """Find and observe the containers of one desired limit, and add them to `claimed`."""
        target, limiter = desired.target, self._limiters[desired.target.method]
        matching = self._matching(target, listed)
        containers = pods.replicas(matching) or matching[:1]
        if desired.setting:
            for container in containers:
                if claimed.setdefault(container.key, desired) is not desired:
                    text = f"two targets with different selectors or methods name {container}"
                    return _Found(desired, Observation(fault=TargetError("TargetClash", text)))
            for container in pods.terminating(target, listed):  # these serve until they end
                limiter.keep(container)
        if error := pods.unusable(target, matching):
            if not (matching and matching[0].id):
                return _Found(desired, Observation(fault=error))
            deadline = 2 * self._context.deadlines.agent  # the container has run before
            return _Found(desired, Observation(waiting=error, deadline=deadline, restarting=True))
        ours, observations = [], []
        for container in containers:
            conflict = self._conflict(target, container)
            observations.append(conflict or limiter.read(container, desired.setting))
            if not conflict:
                ours.append(container)
        observed = _furthest_behind(observations, desired.setting)
        observed = replace(
            observed,
            fault=observed.fault or pods.ambiguous(target, matching),
            instances=frozenset(container.id for container in containers),
        )
        return _Found(desired, observed, ours)

    def _report(self, revision: int, all_found: list[_Found], waiting: set[str]) -> None:
        errors, observations = {}, []
        for found in all_found:
            desired, observed = found.desired, found.observed
            if desired.setting and (error := observed.fault or observed.obstacle):
                text = f"Substrate {self._context.substrate}: {error.text}"
                errors[desired.target.method, desired.point] = text
            if desired.point in waiting:
                deadline = self._context.deadlines.early_resize
                observed = replace(observed, waiting=WAITING_FOR_ROOM, deadline=deadline)
            observations.append((desired, observed))
        for method, _ in self._log_once.log_all(errors):
            self._context.on_error(method.value)
        self._tracker.report(revision, observations)

    def _apply(self, found: _Found, waits_for_room: bool) -> None:
        limit, limiter = found.desired.setting, self._limiters[found.desired.target.method]
        if limit is None:
            return
        for container in found.containers:
            if waits_for_room:
                limiter.keep(container)
            else:
                limiter.set(container, limit)

    def _restore(self, state: _DesiredState, seen: _Pass) -> bool:
        """Restore unused containers, and send this pass's orders to the agents.

        Return True once nothing is left to restore.
        """
        targets, targeted = state.targets, []
        for target in targets:  # even a target without a setting may carry an earlier change
            matching = self._matching(target, seen.pods.get(target.namespace, ()))
            targeted += [*matching[:1], *pods.replicas(matching)]
        restored = not seen.unsynced
        for method, limiter in self._limiters.items():
            in_use = {key for key, by in seen.claimed.items() if by.target.method is method}
            restored &= limiter.restore(targeted, in_use, seen.unsynced)
        sent = self._agents.send(seen.unsynced, self._pods)
        needs_agents = any(self._limiters[target.method].needs_agent for target in targets)
        restored &= sent or (self._agents.forbidden and not needs_agents)
        return restored and self._writer.idle

    def _owners(self, container: Container) -> dict[CpuMethod, str | None]:
        return {method: limiter.owner(container) for method, limiter in self._limiters.items()}

    def _conflict(self, target: ContainerTarget, container: Container) -> Observation | None:
        """Return an observation that says why this target may not change the container, if so."""
        owners = self._owners(container)
        if others := set(owners.values()) - {None, self._context.substrate}:
            text = f"{container} is already limited by the Substrate {min(map(str, others))}"
            return Observation(fault=TargetError("TargetClash", text))
        if any(owner for method, owner in owners.items() if method is not target.method):
            text = f"{container} must first get its original limit back from the other method"
            deadline = self._context.deadlines.early_resize
            return Observation(waiting=TargetError("Restoring", text), deadline=deadline)
        return None

    def _matching(self, target: ContainerTarget, listed: Iterable[Json]) -> list[Container]:
        """Return the target's containers, starting with the pod that was chosen before.

        A new pod that copies the labels must not draw the limit away from the chosen one.
        """
        point = container_point(target)
        found = pods.matching(target, listed, self._chosen.get(point, ""))
        if point not in self._chosen:  # an earlier operator's choice stands
            ours = self._context.substrate
            found.sort(key=lambda c: not (c.running and ours in self._owners(c).values()))
        if found:
            self._chosen[point] = found[0].key[0]
        return found

    def _watch_fault(self, target: ContainerTarget) -> TargetError | None:
        """Return an error if a watch that the target needs has failed.

        A short outage is no error, because the watch's cached copy is used meanwhile.
        """
        informers = {f"the pods in {target.namespace}": self._pods.by_namespace[target.namespace]}
        if self._limiters[target.method].needs_agent:
            informers["the SliceAgents"] = self._agents.informer
        now = self._context.clock.monotonic()
        for what, informer in informers.items():
            long = now - informer.error_since > self._context.deadlines.api_outage
            if (error := informer.error) and (long or informer.items is None):
                cause = error if 400 <= error.status < 500 else "the API server does not answer"
                return TargetError("ApiUnavailable", f"{what} cannot be watched: {cause}")
        return None


def _furthest_behind(replicas: list[Observation], setting: int | None) -> Observation:
    """Combine the replicas' observations: the one furthest behind, with the errors of any."""
    behind = min(replicas, key=lambda r: (r.value == setting, r.current, r.value or 0))
    return replace(
        behind,
        current=all(r.current for r in replicas),
        held=max(r.held for r in replicas),
        fault=next((r.fault for r in replicas if r.fault), None),
        obstacle=next((r.obstacle for r in replicas if r.obstacle), None),
    )
