"""Runs the mock ONOS by itself, as in a pod: python -m testbed.onos --port 8181."""

import argparse
import contextlib
import os
import signal
import sys

from testbed.onos import MockOnos


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m testbed.onos",
        description="A mock ONOS with an in-memory switch.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    parser.add_argument("--port", type=int, default=0, help="0 picks a free one")
    parser.add_argument("--device-id", default="of:0000000000000050", help="the switch")
    parser.add_argument("--username", default="onos", help="the login")
    parser.add_argument("--password", help="else $ONOS_PASSWORD, else mock-password")
    parser.add_argument("--poll-period", type=float, default=5, help="seconds between flow polls")
    options = vars(parser.parse_args())
    options["password"] = options["password"] or os.environ.get("ONOS_PASSWORD", "mock-password")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        onos = MockOnos(**options)
    except (OSError, OverflowError) as error:
        sys.exit(f"error: cannot listen on {options['host']}:{options['port']}: {error}")
    with contextlib.suppress(KeyboardInterrupt), onos:
        print(onos.url, flush=True)
        signal.pause()


if __name__ == "__main__":
    main()
