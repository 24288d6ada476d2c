"""A node's cgroup tree: folders laid out like one, or real cgroups that the test creates."""

import contextlib
import os
from pathlib import Path

import pytest

from slicebroker.enforcement.cpu.pods import amount

# Where a pod's cgroup and its containers' are, below the root.
LAYOUTS = {
    "systemd": (
        "kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod{uid_}.slice",
        "cri-containerd-{id}.scope",
    ),
    "cgroupfs": ("kubepods/burstable/pod{uid}", "{id}"),
    "kind": (
        "kubelet.slice/kubelet-kubepods.slice/kubelet-kubepods-burstable.slice/"
        "kubelet-kubepods-burstable-pod{uid_}.slice",
        "cri-containerd-{id}.scope",
    ),
    "guaranteed": ("kubepods.slice/kubepods-pod{uid_}.slice", "crio-{id}.scope"),
}


def _limits(spec):
    """Of each container, and of the pod."""
    inits = spec.get("initContainers", [])
    limits = {c["name"]: amount(c["resources"], "limits") for c in (*spec["containers"], *inits)}
    lasting = [*spec["containers"], *(c for c in inits if "restartPolicy" in c)]
    return limits, sum(limits[c["name"]] for c in lasting) if all(limits.values()) else None


class Node:
    """`on_container` makes the cgroups that a kubelet would, with the limits in the pod's spec."""

    def __init__(self, root, layout="systemd", version=2, crun=False):
        self.root, self.layout, self.version, self.crun = root, layout, version, crun
        self.groups = {}  # of the latest container, by pod and container name

    def on_container(self, pod, name, container_id):
        uid, spec = pod["metadata"]["uid"], pod["spec"]
        pod_folder, folder = LAYOUTS[self.layout]
        parent = self.root / pod_folder.format(uid=uid, uid_=uid.replace("-", "_"))
        limits, cap = _limits(spec)
        if not parent.exists():
            self._make(parent, cap)
        self.end(pod["metadata"]["name"], name)
        group = parent / folder.format(id=container_id)
        self._make(group, None if self.crun else limits[name])
        if self.crun:  # the processes and their limit are one level down
            self._make(group / "container", limits[name])
        self.groups[pod["metadata"]["name"], name] = group  # last, as tests read it meanwhile

    def on_resize(self, pod):
        limits, cap = _limits(pod["spec"])
        for (pod_name, name), group in list(self.groups.items()):
            if pod_name == pod["metadata"]["name"]:
                self.set_limit(group.parent, cap)
                self.set_limit(group / "container" if self.crun else group, limits[name])

    def end(self, pod_name, name):
        if old := self.groups.pop((pod_name, name), None):
            self._remove(old)

    def binding(self, key):
        """The lowest limit from the container's processes up to its pod."""
        group = self.groups[key]
        layers = [group.parent, group, *[group / "container"] * self.crun]
        return min(filter(None, map(self.limit, layers)), default=None)

    def limit(self, group):
        """In millicores."""
        file = "cpu.max" if self.version == 2 else "cpu.cfs_quota_us"
        quota = ((group / file).read_text().split() or ["0"])[0]  # a plain file is empty mid-write
        return None if quota in ("max", "-1") else int(quota) / 100

    def set_limit(self, group, millicores):
        if self.version == 2:
            self._write(group / "cpu.max", f"{millicores * 100 if millicores else 'max'} 100000\n")
        else:
            (group / "cpu.cfs_period_us").write_text("100000\n")
            (group / "cpu.cfs_quota_us").write_text(f"{millicores * 100 if millicores else -1}\n")

    def _write(self, file, text):
        """At once, as a cgroup's file changes."""
        file.with_name("new").write_text(text)
        file.with_name("new").replace(file)

    def _make(self, group, millicores):
        group.mkdir(parents=True)
        self.set_limit(group, millicores)

    def _remove(self, group):
        group.rename(group.with_name(f"gone-{group.name[-20:]}"))


class RealNode(Node):
    def _write(self, file, text):
        file.write_text(text)

    def _make(self, group, millicores):
        for folder in reversed([p for p in group.parents if p.is_relative_to(self.root)]):
            folder.mkdir(exist_ok=True)
            if self.version == 2:
                (folder / "cgroup.subtree_control").write_text("+cpu")
        super()._make(group, millicores)

    def _remove(self, group):
        for folder, _, _ in os.walk(group, topdown=False):
            Path(folder).rmdir()


@contextlib.contextmanager
def real_node(name):
    mount = Path("/sys/fs/cgroup")
    version = 2 if (mount / "cgroup.controllers").exists() else 1
    root = (mount if version == 2 else mount / "cpu") / f"slicebroker-test-{name}"
    try:
        root.mkdir()
    except OSError as error:
        pytest.skip(f"needs root and a writable cgroup tree: {error}")
    try:
        if version == 2 and not (root / "cpu.max").exists():
            pytest.skip("needs the cpu controller in the cgroup tree")
        yield RealNode(root, version=version)
    finally:
        for folder, _, _ in os.walk(root, topdown=False):
            Path(folder).rmdir()
