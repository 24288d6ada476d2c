"""Keeps the CPU limits of one Substrate's containers at the plan, by either method."""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from slicebroker.api.targets import ContainerTarget, CpuMethod
from slicebroker.enforcement.board import WAITING_FOR_ROOM, Board, Reading, Trouble
from slicebroker.enforcement.loop import Context, Loop, Outcome
from slicebroker.enforcement.orders import Orders
from slicebroker.enforcement.plan import CpuGoal, container_point, held_back
from slicebroker.enforcement.pods import Container, alive, ambiguous, matching, pods_path, unusable
from slicebroker.enforcement.resize import Resizer
from slicebroker.enforcement.writes import Writes
from slicebroker.kube.client import ApiError, Json
from slicebroker.kube.mirror import Mirror

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Task:
    revision: int
    goals: Sequence[CpuGoal]
    retired: Sequence[ContainerTarget]  # no longer in the spec, and perhaps still resized


@dataclass(frozen=True)
class _Sighting:
    goal: CpuGoal
    reading: Reading
    container: Container | None = None  # if it is ours to change


class CpuKeeper:
    """Its passes read only from watches and leave the writing to other threads."""

    def __init__(self, context: Context, board: Board, wake: Callable[[], None]) -> None:
        self._context = context
        self._board = board
        self._wake_owner = wake
        self._task = _Task(0, (), ())
        self._undone: _Task | None = None
        self.loop = Loop(f"cpu {context.substrate}", self._step, context.period, self._broke_off)
        self._writes = Writes(context, self.loop.wake)
        self._resizer = Resizer(context, self._writes, self._pod_written)
        self._orders = Orders(context, self._writes, self.loop.wake)
        self._pods: dict[str, Mirror] = {}  # by namespace
        self._chosen: dict[str, str] = {}  # the pod UID of each point
        self._resized: dict[tuple[str, str], str] = {}  # the namespace, by pod UID and container
        self._faults: dict[str, str] = {}
        self.loop.start()

    def aim(
        self, revision: int, goals: Sequence[CpuGoal], retired: Iterable[ContainerTarget]
    ) -> None:
        task = _Task(revision, goals, tuple(retired))
        if task != self._task:
            self._task = task
            self.loop.wake()

    @property
    def undone(self) -> bool:
        """Whether every container that the plan does not limit has its original limit back."""
        return self._undone is self._task

    def stop(self) -> None:
        self.loop.stop()
        self.loop.join(1)
        self._orders.stop()
        for mirror in list(self._pods.values()):
            mirror.stop()

    def _step(self) -> Outcome:
        task = self._task
        if not task.revision:
            return Outcome.SETTLED
        targets = [*(goal.target for goal in task.goals), *task.retired]
        self._follow({target.namespace for target in targets} | set(self._resized.values()))
        blocked = self._discover(targets)
        self._writes.begin_pass()
        self._orders.begin_pass()
        pods = {namespace: mirror.items for namespace, mirror in self._pods.items()}
        given_up = self._given_up(task)
        pods |= {namespace: {} for namespace in given_up}
        unseen = {namespace for namespace, items in pods.items() if items is None}
        if self._orders.mirror.items is None and self._orders.mirror.error is None:
            return Outcome.WAITING

        sightings: list[_Sighting] = []
        claimed: dict[tuple[str, str], CpuGoal] = {}
        for goal in task.goals:
            if outage := self._outage(goal.target, blocked):
                sightings.append(_Sighting(goal, Reading(fault=outage)))
                unseen.add(goal.target.namespace)
            elif (items := pods[goal.target.namespace]) is not None:
                sightings.append(self._sight(goal, items.values(), claimed))
        waiting = held_back(task.goals, {s.goal.point: s.reading.held for s in sightings})
        self._report(task.revision, sightings, waiting)

        for sighting in sightings:
            self._apply(sighting, sighting.goal.point in waiting)
        for target in targets:  # with or without a setting, it may carry an earlier resize
            items = pods[target.namespace] or {}
            for container in self._matching(target, items.values())[:1]:
                if self._resizer.owner(container) == self._context.substrate:
                    self._resized[container.key] = target.namespace
        undone = not unseen and not blocked
        for key, namespace in list(self._resized.items()):
            in_use = key in claimed and claimed[key].target.method is CpuMethod.RESIZE
            if in_use or blocked or namespace in unseen:
                continue
            pod = (pods.get(namespace) or {}).get(key[0])
            if pod is None or not alive(pod) or self._resizer.restore(Container(pod, key[1])):
                del self._resized[key]
            else:
                undone = False
        uses_agents = any(target.method is CpuMethod.CGROUP for target in targets)
        undone &= self._orders.send(unseen) or (self._agents_forbidden and not uses_agents)
        undone &= self._writes.idle
        before, self._undone = self._undone, task if undone else None
        if undone and before is not task:
            for namespace in given_up:
                text = "gave up restoring the pods of Substrate %s in %s: they may not be read"
                log.warning(text, self._context.substrate, namespace)
            self._wake_owner()
        at_goal = all(s.goal.setting in (None, s.reading.value) for s in sightings)
        return Outcome.SETTLED if undone and at_goal else Outcome.WAITING

    def _broke_off(self) -> None:
        task = self._task
        self._board.report_failure(task.revision, task.goals)
        for method in {goal.target.method for goal in task.goals}:
            self._context.on_error(method.value)

    def _sight(
        self, goal: CpuGoal, pods: Iterable[Json], claimed: dict[tuple[str, str], CpuGoal]
    ) -> _Sighting:
        found = self._matching(goal.target, pods)
        fault = unusable(goal.target, found)
        if found and goal.setting and claimed.setdefault(found[0].key, goal) is not goal:
            text = f"two targets with different selectors or methods name {found[0]}"
            fault = Trouble("TargetClash", text)
        if fault:
            return _Sighting(goal, Reading(fault=fault))
        container = found[0]
        resize = goal.target.method is CpuMethod.RESIZE
        methods = (self._resizer, self._orders)
        method, other = methods if resize else reversed(methods)
        owners = {method.owner(container), other.owner(container)}
        if strangers := owners - {None, self._context.substrate}:
            text = f"{container} is already limited by the Substrate {min(map(str, strangers))}"
            return _Sighting(goal, Reading(fault=Trouble("TargetClash", text)))
        if other.owner(container):
            text = f"{container} is first getting its original limit back from the other method"
            deadline = self._context.deadlines.early_resize
            return _Sighting(goal, Reading(waiting=Trouble("Restoring", text), deadline=deadline))
        reading = method.read(container, goal.setting)
        fault = reading.fault or ambiguous(goal.target, found)
        return _Sighting(goal, replace(reading, fault=fault), container)

    def _matching(self, target: ContainerTarget, pods: Iterable[Json]) -> list[Container]:
        """Stay with the pod that was chosen: a copy of its labels must not draw the limit away."""
        point = container_point(target)
        found = matching(target, pods, self._chosen.get(point, ""))
        if found:
            self._chosen[point] = found[0].key[0]
        return found

    def _apply(self, sighting: _Sighting, held: bool) -> None:
        container, goal = sighting.container, sighting.goal
        if container is None or goal.setting is None:
            return
        if goal.target.method is CpuMethod.CGROUP:
            if held:
                self._orders.keep(container)
            else:
                self._orders.set(container, goal.setting)
        elif not held:
            self._resized[container.key] = goal.target.namespace
            self._resizer.set(container, goal.setting)

    def _report(self, revision: int, sightings: list[_Sighting], waiting: set[str]) -> None:
        faults, readings = {}, []
        for sighting in sightings:
            goal, reading = sighting.goal, sighting.reading
            if goal.setting and (trouble := reading.fault or reading.obstacle):
                faults[goal.point] = trouble.text
                if self._faults.get(goal.point) != trouble.text:
                    log.warning("Substrate %s: %s", self._context.substrate, trouble.text)
                    self._context.on_error(goal.target.method.value)
            if goal.point in waiting:
                deadline = self._context.deadlines.early_resize
                reading = replace(reading, waiting=WAITING_FOR_ROOM, deadline=deadline)
            readings.append((goal, reading))
        self._faults = faults
        self._board.report(revision, readings)

    def _discover(self, targets: list[ContainerTarget]) -> ApiError | None:
        try:
            if self._resized or any(target.method is CpuMethod.RESIZE for target in targets):
                self._resizer.discover()
        except ApiError as error:
            return error
        return None

    def _outage(self, target: ContainerTarget, discovery: ApiError | None) -> Trouble | None:
        """A short break in a watch is ridden out on the copy."""
        mirrors = {f"the pods in {target.namespace}": self._pods[target.namespace]}
        if target.method is CpuMethod.CGROUP:
            mirrors["the SliceAgents"] = self._orders.mirror
        elif discovery:
            return Trouble("ApiUnavailable", "the API server does not say how pods are resized")
        for what, mirror in mirrors.items():
            long = time.monotonic() - mirror.error_since > self._context.deadlines.api_outage
            if (error := mirror.error) and (long or mirror.items is None):
                cause = error if 400 <= error.status < 500 else "the API server does not answer"
                return Trouble("ApiUnavailable", f"{what} cannot be watched: {cause}")
        return None

    def _given_up(self, task: _Task) -> set[str]:
        """The namespaces that the spec has left, and whose pods have long been forbidden to us."""
        since = time.monotonic() - self._context.deadlines.give_up
        return {
            namespace
            for namespace, mirror in self._pods.items()
            if (error := mirror.error) and error.status == 403 and mirror.error_since < since
        } - {goal.target.namespace for goal in task.goals}

    @property
    def _agents_forbidden(self) -> bool:
        error = self._orders.mirror.error
        return error is not None and error.status in (403, 404)

    def _follow(self, namespaces: set[str]) -> None:
        for namespace in self._pods.keys() - namespaces:
            self._pods.pop(namespace).stop()
        for namespace in namespaces - self._pods.keys():
            path = pods_path(namespace)
            self._pods[namespace] = Mirror(self._context.cluster, path, self.loop.wake)

    def _pod_written(self, pod: Json) -> None:
        if mirror := self._pods.get(pod["metadata"]["namespace"]):
            mirror.written(pod)
