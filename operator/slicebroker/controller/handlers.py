"""The operator's process: starts the main loop, watches and probes, and stops on a signal."""

import contextlib
import faulthandler
import gc
import logging
import os
import signal
import sys
import threading

from slicebroker.api import kinds
from slicebroker.controller import health as probes
from slicebroker.controller.helm_adoption import start_adopting
from slicebroker.controller.manager import WATCHED, Manager, Settings
from slicebroker.controller.watch.runner import Watches
from slicebroker.errors import Failure
from slicebroker.kube.client import ApiError, Cluster
from slicebroker.signals import STOP_SIGNALS, StopSignal

log = logging.getLogger(__name__)
_STOP_SECONDS = 25  # within a pod's usual grace period


def run(cluster: Cluster, settings: Settings, listen: tuple[str, int] | None) -> None:
    """Run the operator until SIGTERM or Ctrl-C. Raises Failure if it cannot start or go on."""
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        for number in STOP_SIGNALS:
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        _require_crds(cluster)
        start_adopting(cluster, os.environ)
        crashed = threading.Event()
        manager = Manager(cluster, settings, on_crash=crashed.set)
        watches = Watches(cluster, WATCHED, manager.on_event, settings.clock)
        if listen is not None:
            probes.serve(
                *listen,
                manager.liveness_errors,
                lambda: list(filter(None, (*manager.readiness_errors(), watches.error))),
            )
        # Full collections walk every cached object; at the default rate they slow each decision.
        gc.freeze()
        gc.set_threshold(20_000, 20, 50)
        # A thread that returns from a socket waits this long for one that computes. Default: 5 ms.
        sys.setswitchinterval(0.001)
        stop = StopSignal()
        manager.start()
        stack.callback(watches.stop)
        stack.callback(_stop, manager, stop)
        watches.thread.start()
        while watches.thread.is_alive() and not crashed.is_set():
            if stop.wait(0.25):
                return
        part = "main loop" if crashed.is_set() else "watches' thread"
        raise Failure(f"the {part} failed; its traceback is in the log above")


def _stop(manager: Manager, asked: StopSignal) -> None:
    """Shut the manager down, and end the process at once if some work is still running.

    A second signal is ignored. If the shutdown hangs, the process prints tracebacks and exits.
    """
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    faulthandler.dump_traceback_later(_STOP_SECONDS, exit=True, file=2)
    manager.stop()
    faulthandler.cancel_dump_traceback_later()
    if manager.is_running:
        # Python ends a thread at its exit, and one that is inside torch then aborts the process.
        log.warning("Stopping in the middle of some work. The next leader carries on from there")
        logging.shutdown()
        os._exit(0 if asked.received else 1)


def _require_crds(cluster: Cluster) -> None:
    """Raise Failure if the cluster lacks one of the operator's CRDs."""
    for kind in (*WATCHED, kinds.LEDGER):
        try:
            cluster.call("GET", kind.path(), query={"limit": "1"})
        except ApiError as error:
            if error.status == 429 or error.status >= 500:
                return  # the API server is busy, and every loop retries by itself
            if error.status != 404:
                raise
            raise Failure(
                f"the cluster has no CRD for {kind.name}: install the chart, or run "
                "`slicebroker crds | kubectl apply --server-side -f -`"
            ) from error
