import random
import socket
import statistics
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from slicebroker.model.captures.sender import STAMP
from slicebroker.probe.interfaces import IngressCounter, Statistics
from slicebroker.probe.streams import StreamCounter, StreamSocket
from testbed.servers.processes import free_port, wait_for

NOW, MS = 1_800_000_000 * 10**9, 10**6


def feed(counter, numbers, sender="a", start=NOW, delay=5 * MS):
    """Packet n was sent n ms after the start."""
    for number in numbers:
        sent = start + number * MS
        counter.add(sender, STAMP.pack(sent, number % 2**32), 100, sent + delay)
    return counter.counts.received_packets, counter.counts.offered_packets


def test_sending_little_is_told_from_getting_little():
    assert feed(StreamCounter(), range(11)) == (11, 11)
    assert feed(StreamCounter(), range(0, 101, 10)) == (11, 101)


@given(st.integers(0, 2**32), st.sampled_from([0, 7, 2**32 - 100]))
def test_loss_reordering_copies_and_a_wrapping_number_give_the_true_counts(seed, first):
    chance, counter = random.Random(seed), StreamCounter()
    through = [n for n in range(1, 300) if chance.random() < 0.7] + [300]
    copies = through + chance.sample(through, 20)
    delays = {n: chance.randrange(40 * MS) for n in [0, *through]}
    for n in [0, *sorted(copies, key=lambda n: n * MS + delays[n])]:
        sent = NOW + n * MS
        counter.add("a", STAMP.pack(sent, (first + n) % 2**32), 100, sent + delays[n])
    counts, seconds = counter.counts, [delay / 1e9 for delay in delays.values()]
    assert (counts.received_packets, counts.offered_packets) == (len(delays), 301)
    assert (counts.received_bytes, counts.offered_bytes) == (100 * len(delays), 30_100)
    mean = counts.delay_seconds / counts.timed_packets
    assert mean == pytest.approx(statistics.mean(seconds))
    variance = counts.delay_squares / counts.timed_packets - mean**2
    assert variance == pytest.approx(statistics.pvariance(seconds))


def test_a_stream_that_is_joined_late_or_begins_anew_has_lost_nothing():
    counter = StreamCounter()
    assert feed(counter, range(5000, 5010)) == (10, 10)
    assert feed(counter, range(10), start=NOW + 6000 * MS) == (20, 20)
    assert feed(counter, range(10), sender="b") == (30, 30)
    counter.add("b", STAMP.pack(NOW + 11 * MS, 10**9), 100, NOW + 12 * MS)
    assert counter.counts.offered_packets == 31


def test_a_long_outage_counts_once_a_packet_gets_through():
    assert feed(StreamCounter(), [0, 60_000]) == (2, 60_001)


@pytest.mark.parametrize("payload", [b"", b"short", bytes(50), b"\xff" * 50, b"GET / HTTP/1.1"])
def test_other_datagrams_count_as_received_and_have_no_loss_or_delay(payload):
    counter = StreamCounter()
    for _ in range(3):
        counter.add("a", payload, 100, NOW)
    counts = counter.counts
    assert (counts.received_bytes, counts.offered_bytes, counts.timed_packets) == (300, 300, 0)


def test_a_sender_whose_clock_is_ahead_gives_loss_but_no_delay():
    counter = StreamCounter()
    assert feed(counter, [0, 2], delay=-MS) == (2, 3)
    assert (counter.counts.timed_packets, counter.counts.delay_seconds) == (0, 0)


def test_any_number_of_senders_takes_bounded_memory_and_a_busy_one_is_remembered():
    counter = StreamCounter()
    for number in range(3000):
        feed(counter, [0], sender=number)
        feed(counter, [2 * number])
    assert counter.counts.offered_packets == 3000 + 5999
    assert len(counter._senders) <= 1024


def test_what_overflows_the_probes_own_socket_is_not_the_slices_loss():
    port = free_port()
    stream = StreamSocket("127.0.0.1", port)
    stream._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:

        def send(number):
            udp.sendto(STAMP.pack(time.time_ns(), number) + bytes(960), ("127.0.0.1", port))

        for number in range(100):
            send(number)
        wait_for(lambda: stream.read().received_packets, "the first packets")
        send(100)
        wait_for(lambda: stream.read().offered_packets == 101, "the last packet")
    counts = stream.read()
    stream.close()
    assert (counts.received_packets, counts.received_bytes) == (101, 101_000)
    assert counts.timed_packets < 50


def test_what_a_upf_drops_is_offered_at_the_size_that_passed_last():
    counter = IngressCounter()

    def offered(tx_bytes, packets, dropped):
        counts = counter.offered(Statistics(0, 0, tx_bytes, packets, dropped))
        return counts.offered_packets, counts.offered_bytes

    assert offered(10_000, 10, 0) == (10, 10_000)
    assert offered(11_000, 20, 5) == (25, 11_500)
    assert offered(11_000, 20, 15) == (35, 12_500)  # the UPF has stalled
    assert offered(400, 2, 1) == (3, 600)  # its device was made anew


@pytest.mark.parametrize("claimed", [MS, 80_000_000 * MS])
@pytest.mark.parametrize("waited", [MS, 300_000 * MS])
@pytest.mark.parametrize("number", [2**31 - 1, 10**7])
def test_a_leap_that_no_sender_can_have_made_is_no_loss(claimed, waited, number):
    counter = StreamCounter()
    counter.add("a", STAMP.pack(NOW, 0), 100, NOW)
    counter.add("a", STAMP.pack(NOW + claimed, number), 100, NOW + waited)
    assert counter.counts.offered_packets == 2


def test_a_fast_senders_outage_is_loss():
    counter = StreamCounter()
    for number in (*range(10_000), 200_000):
        sent = NOW + number * MS // 20
        counter.add("a", STAMP.pack(sent, number), 100, sent)
    assert counter.counts.offered_packets == 200_001


def test_what_a_stalled_queue_dropped_is_loss_though_its_packets_come_out_last():
    counter = StreamCounter()
    feed(counter, range(100), delay=3000 * MS)
    assert feed(counter, [3100], delay=MS) == (101, 3101)
