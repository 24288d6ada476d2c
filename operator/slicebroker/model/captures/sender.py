"""Sends UDP packets with exponential gaps: the Poisson traffic that models are trained on.

It needs only the standard library, so this one file can be copied to a host or a pod and run there.
"""

import argparse
import random
import socket
import struct
import time

PORT = 9000
STAMP = struct.Struct("!QI")  # ns since 1970, sequence number: no two packets are alike
_IP_AND_UDP = 28


def send(address: str, port: int, mbps: float, seconds: float, size: int, seed: str | None) -> int:
    """Send Poisson traffic, and return the number of packets.

    `size` and `mbps` count whole IPv4 packets.
    """
    gaps = random.Random(seed)
    per_second = mbps * 1e6 / 8 / size
    padding = bytes(size - _IP_AND_UDP - STAMP.size)
    sent, due, start = 0, 0.0, time.monotonic()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        while due < seconds:
            time.sleep(max(0, start + due - time.monotonic()))
            udp.sendto(STAMP.pack(time.time_ns(), sent % 2**32) + padding, (address, port))
            sent += 1
            due += gaps.expovariate(per_second)
    return sent


def main() -> None:
    """Send the traffic that the command line asks for."""
    parser = argparse.ArgumentParser(description="Send Poisson UDP traffic to one IPv4 address.")
    parser.add_argument("address")
    parser.add_argument("--port", type=int, default=PORT)
    parser.add_argument("--mbps", type=float, required=True)
    parser.add_argument("--seconds", type=float, required=True)
    parser.add_argument("--packet-bytes", type=int, default=1250)
    parser.add_argument("--seed")
    given = parser.parse_args()
    if not (0 < given.mbps < 1e5 and 0 < given.seconds < 1e6):
        parser.error("--mbps and --seconds must be above zero, and finite")
    if not _IP_AND_UDP + STAMP.size <= given.packet_bytes <= 65535:
        parser.error(f"--packet-bytes must be from {_IP_AND_UDP + STAMP.size} to 65535")
    try:
        sent = send(
            given.address, given.port, given.mbps, given.seconds, given.packet_bytes, given.seed
        )
    except (OSError, OverflowError) as error:
        parser.exit(1, f"error: cannot send to {given.address}: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130)
    print(f"sent {sent} packets")


if __name__ == "__main__":
    main()
