import gc
import gzip
import random
import shutil
import statistics
import struct
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.captures import write_captures
from slicebroker.errors import BadInput
from slicebroker.model.captures.matching import Matching, Options
from tests.model.captures import frames as f
from tests.model.captures.frames import MS, features, steady, table, write

wireshark = pytest.mark.skipif(
    not (shutil.which("tshark") and shutil.which("editcap")), reason="needs tshark and editcap"
)


@pytest.fixture
def ingress(tmp_path):
    return write(tmp_path / "in.pcap", steady())


@pytest.fixture
def egress(tmp_path):
    """Every packet takes 3 ms, and two of the second second's hundred are lost."""
    return write(tmp_path / "out.pcap", steady(delay=3 * MS, lost=(120, 150)))


def assert_usual(rows, size=200):
    assert [row["loss"] for row in rows] == [0, 0.02, 0]
    assert [row["out_throughput"] for row in rows] == [800 * size, 784 * size, 800 * size]
    assert {(row["delay_mean"], row["delay_std"]) for row in rows} == {(0.003, 0)}
    assert {(row["in_packet_size"], row["out_packet_size"]) for row in rows} == {(size, size)}


def assert_refused(result, *words):
    assert result.exit_code == 2, result.output
    assert result.stdout == ""
    assert all(word in result.stderr for word in words), result.stderr


@settings(max_examples=25, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.integers(1, 900 * MS), st.integers(40, 1400), st.none() | st.integers(0, 2000 * MS)
        ),
        min_size=1,
        max_size=40,
    )
)
def test_every_column_equals_its_definition(tmp_path_factory, packets):
    folder = tmp_path_factory.mktemp("random")
    sent, now = [(0, 100, 5)], 0
    for gap, size, delay in packets:
        now += gap
        sent.append((now, size, delay))
    arrived = sorted((t + d, size, n) for n, (t, size, d) in enumerate(sent) if d is not None)
    rows = table(
        features(
            write(folder / "in", [(t, f.user(n, size)) for n, (t, size, _) in enumerate(sent)]),
            write(folder / "out", [(t, f.gtp(f.user(n, size))) for t, size, n in arrived]),
        )
    )

    def moments(values):
        seconds = [value / 1e9 for value in values]
        return (statistics.fmean(seconds), statistics.pstdev(seconds)) if values else (None, None)

    assert len(rows) == now // 10**9 + 1
    for second, row in enumerate(rows):
        expected = [f.EPOCH / 1e9 + second]
        for side in (sent, arrived):
            inside = [i for i, packet in enumerate(side) if packet[0] // 10**9 == second]
            sizes = [side[i][1] for i in inside]
            expected += [statistics.fmean(sizes) if sizes else None, len(sizes), 8 * sum(sizes)]
            expected += moments([side[i][0] - side[i - 1][0] for i in inside if i])
        delays = [delay for t, _, delay in sent if t // 10**9 == second]
        expected += moments([delay for delay in delays if delay is not None])
        expected.append(delays.count(None) / len(delays) if delays else None)
        assert list(row.values()) == [x and pytest.approx(x, rel=1e-8) for x in expected]


@pytest.mark.parametrize("make", [f.user, f.user6])
@pytest.mark.parametrize(
    ("link", "wrap"),
    [
        (f.ETHERNET, f.ethernet),
        (f.ETHERNET, f.two_vlans),
        (f.COOKED, f.cooked),
        (f.COOKED_2, f.cooked_2),
        (f.RAW, f.gtp),
        (f.RAW, f.gtp_5g),
        (f.RAW, f.vxlan),
        (f.ETHERNET, lambda packet: f.two_vlans(f.vxlan(f.gtp_5g(packet)))),
    ],
)
def test_a_packet_is_followed_across_links_and_tunnels(tmp_path, link, wrap, make):
    plain = write(tmp_path / "in", steady(make=make))
    behind = steady(delay=3 * MS, wrap=wrap, make=make, lost=(120, 150))
    assert_usual(table(features(plain, write(tmp_path / "out", behind, link, nano=False))))


def test_ttl_checksums_and_padding_do_not_hide_a_packet(tmp_path):
    before = write(tmp_path / "in", steady(make=lambda n: f.user(n, 32, checksum=1)))
    behind = steady(300, 10 * MS, 3 * MS, f.ethernet, lambda n: f.user(n, 32, ttl=9), (120, 150))
    assert_usual(table(features(before, write(tmp_path / "out", behind, f.ETHERNET))), size=32)


def test_one_snap_length_serves_inside_and_outside_a_tunnel(tmp_path):
    before = write(tmp_path / "in", steady(wrap=f.ethernet), f.ETHERNET, snap=96)
    behind = steady(delay=3 * MS, wrap=lambda p: f.ethernet(f.gtp(p)), lost=(120, 150))
    result = features(before, write(tmp_path / "out", behind, f.ETHERNET, snap=96))
    assert_usual(table(result))
    assert "note" not in result.stderr


def test_a_snap_length_that_makes_packets_alike_is_pointed_out(tmp_path, ingress):
    result = features(ingress, write(tmp_path / "out", steady(delay=25 * MS), snap=28))
    assert "equal an earlier one in the 8 bytes" in result.stderr


def test_a_snap_length_within_the_tunnel_headers_is_refused(tmp_path, ingress):
    short = write(tmp_path / "out", steady(wrap=f.gtp), snap=40)
    assert_refused(features(ingress, short), "300 frames cut short within their headers")


def test_gzip_is_known_by_content_and_not_by_name(tmp_path, ingress, egress):
    egress.write_bytes(gzip.compress(egress.read_bytes()))
    assert_usual(table(features(ingress, egress)))


@wireshark
@pytest.mark.parametrize("kind", ["pcapng", "pcap", "nsecpcap"])
def test_files_that_wireshark_wrote_give_the_same_table(tmp_path, ingress, egress, kind):
    subprocess.run(["editcap", "-F", kind, egress, tmp_path / "converted"], check=True)
    assert_usual(table(features(ingress, tmp_path / "converted")))


@wireshark
def test_tshark_sees_the_same_delay_and_loss(tmp_path):
    chance = random.Random(1)
    sent = [(n * MS, f.user(n, ip_id=n)) for n in range(500)]
    arrived = [(t + chance.randrange(9 * MS), p) for t, p in sent if chance.random() > 0.1]
    tunnelled = [(t, f.ethernet(f.vxlan(f.gtp_5g(p)))) for t, p in sorted(arrived)]
    files = write(tmp_path / "in", sent), write(tmp_path / "out", tunnelled, f.ETHERNET)
    fields = ["-T", "fields", "-E", "occurrence=l", "-e", "ip.id", "-e", "frame.time_epoch"]
    shown = (subprocess.check_output(["tshark", "-nr", x, *fields], text=True) for x in files)
    before, behind = (dict(map(str.split, text.replace(".", "").splitlines())) for text in shown)
    delays = [(int(behind[key]) - int(before[key])) / 1e9 for key in behind]
    (row,) = table(features(*files))
    assert row["loss"] == pytest.approx(1 - len(behind) / len(before))
    assert row["delay_mean"] == pytest.approx(statistics.fmean(delays))
    assert row["delay_std"] == pytest.approx(statistics.pstdev(delays))


def big_endian_pcapng(frames):
    """Packets alternate between raw IP in microseconds and Ethernet in offset nanoseconds."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(">II", kind, len(body) + 12) + body + struct.pack(">I", len(body) + 12)

    options = struct.pack(">HHB3xHHq", 9, 1, 9, 14, 8, f.EPOCH // 10**9)
    data = block(0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1))
    data += block(1, struct.pack(">HHI", f.RAW, 0, 0)) + block(4, bytes(4))
    data += block(1, struct.pack(">HHI", f.ETHERNET, 0, 0) + options)
    for n, (stamp, packet) in enumerate(frames):
        ticks, frame = (stamp, f.ethernet(packet)) if n % 2 else ((f.EPOCH + stamp) // 1000, packet)
        data += block(6, struct.pack(">IQII", n % 2, ticks, len(frame), len(frame)) + frame)
    return data


def test_each_pcapng_interface_keeps_its_own_link_and_clock(ingress, egress):
    egress.write_bytes(big_endian_pcapng(steady(delay=3 * MS, lost=(120, 150))))
    assert_usual(table(features(ingress, egress)))


def test_other_traffic_is_counted_and_left_out(tmp_path):
    others = [bytes(12) + b"\x08\x06" + bytes(46), f.ethernet(f.gtp(b"", kind=1))]
    others.append(f.ethernet(f.user(1, dst=77)))
    before = steady(wrap=f.ethernet) + [(5 * MS, frame) for frame in others]
    behind = [*steady(delay=3 * MS, lost=(120, 150)), (7 * MS, f.user(999))]
    files = write(tmp_path / "in", before, f.ETHERNET), write(tmp_path / "out", behind)
    result = features(*files, "--destination", "10.0.0.2")
    assert_usual(table(result))
    for note in ("without IP", "GTP-U signalling", "other flows", "1 egress packets have no match"):
        assert note in result.stderr


@pytest.mark.parametrize("skew", [-3600, -0.05, 3600])
def test_clock_skew_is_refused_with_an_offset_that_cures_it(tmp_path, ingress, skew):
    behind = write(tmp_path / "out", steady(delay=3 * MS + round(skew * 1e9), lost=(120, 150)))
    advice = f"--clock-offset={skew + 0.003:.9f}"
    assert_refused(features(ingress, behind), "clocks are skewed", advice)
    assert {row["delay_mean"] for row in table(features(ingress, behind, advice))} == {0}
    assert_usual(table(features(ingress, behind, f"--clock-offset={skew}")))


def test_swapped_and_unrelated_captures_are_refused(tmp_path, ingress, egress):
    assert_refused(features(egress, ingress), "swapped")
    other = write(tmp_path / "other", steady(make=lambda n: f.user(n, dst=9)))
    assert_refused(features(ingress, other), "no packet of")


def test_a_clock_that_is_stepped_back_is_refused(tmp_path, egress):
    packet = f.user(0, 32)
    stamps = [10**10 + n * MS for n in range(5000)] + [0]
    stepped = write(tmp_path / "in", [(stamp, packet) for stamp in stamps])
    assert_refused(features(stepped, egress), "time runs back", "packet 5001")


def test_a_clock_that_leaps_years_ahead_does_not_fill_the_table(tmp_path):
    frames = steady(5) + [(10**17 + t, packet) for t, packet in steady(5)]
    rows = table(features(write(tmp_path / "in", frames), write(tmp_path / "out", frames)))
    assert [(row["in_packet_rate"], row["loss"]) for row in rows] == [(5, 0), (5, 0)]


@pytest.mark.parametrize("kind", ["pcap", "pcapng", "gzip"])
def test_a_cut_off_capture_is_named_and_shows_no_false_loss(ingress, egress, kind):
    data = big_endian_pcapng(steady(delay=MS)) if kind == "pcapng" else ingress.read_bytes()
    data = gzip.compress(data) if kind == "gzip" else data
    egress.write_bytes(data[: len(data) * 5 // 6 + 1])
    result = features(ingress, egress)
    assert [row["loss"] for row in table(result)] == [0, 0]
    assert f"{egress} is cut off after packet" in result.stderr


def test_an_egress_capture_that_starts_late_is_noted_and_can_be_trimmed(tmp_path):
    before = write(tmp_path / "in", steady(500))
    behind = write(tmp_path / "out", steady(500, lost=range(150)))
    result = features(before, behind)
    assert [row["loss"] for row in table(result)] == [1, 0.5, 0, 0, 0]
    assert table(result)[0]["delay_mean"] is None
    assert "nothing got through in the first 1.5 s" in result.stderr
    assert [row["loss"] for row in table(features(before, behind, "--trim-ends"))] == [0, 0]


def test_a_packet_later_than_the_longest_delay_is_lost(tmp_path, ingress):
    late = steady(delay=MS, lost=(0,)) + steady(1, delay=1500 * MS)
    behind = write(tmp_path / "out", late)
    assert table(features(ingress, behind))[0]["loss"] == 0
    assert table(features(ingress, behind, "--max-delay", 1))[0]["loss"] == 0.01


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time,size\n1,2\n", "not a pcap"),
        (b"\xd4\xc3\xb2\xa1\2\0", "cut off within its header"),
        (b"\x28\xb5\x2f\xfd" + bytes(30), "zstd"),
        (b"\x1f\x8b" + bytes(40), "gzip"),
        (b"\xd4\xc3\xb2\xa1" + bytes(20), "only a file header"),
        (b"\xd4\xc3\xb2\xa1" + bytes(20) + b"\xff" * 16, "damaged after packet 0"),
        (b"\xd4\xc3\xb2\xa1" + bytes(16) + b"\x69\0\0\0" + bytes(16), "link type 105"),
        (None, "No such file"),
    ],
)
def test_a_file_that_is_no_capture_is_refused_by_name(tmp_path, ingress, content, cause):
    bad = tmp_path / "bad"
    if content is not None:
        bad.write_bytes(content)
    assert_refused(features(bad, ingress), str(bad), cause)
    assert_refused(features(ingress, bad), str(bad), cause)


def test_damage_anywhere_gives_a_table_or_a_message(tmp_path):
    frames = steady(4, wrap=lambda p: f.vxlan(f.gtp_5g(p)), make=lambda n: f.user6(n, 60))
    good, bad = write(tmp_path / "good", frames), tmp_path / "bad"
    chance, outcomes = random.Random(0), set()
    for original in [good.read_bytes(), big_endian_pcapng(frames)] * 300:
        data = bytearray(original)
        for _ in range(3):
            data[chance.randrange(len(data))] = chance.choice((0, 255, chance.randrange(256)))
        bad.write_bytes(data)
        try:
            windows = list(Matching(bad, good, Options()).trusted_windows(False))
            assert all(len(window.cells()) == 13 for window in windows)
            outcomes.add("table")
        except BadInput as error:
            assert str(bad) in str(error)
            outcomes.add("message")
    assert outcomes == {"table", "message"}


def test_labelled_runs_add_up_to_one_table(tmp_path, ingress, egress):
    output = tmp_path / "table.csv"
    for name, amount in (("a", "200m"), ("b", "25M")):
        labels = ("--setting", name, "--resource", amount, "--settle", 2)
        assert features(ingress, egress, *labels, "-o", output, "--append").exit_code == 0
    starts = [line.split(",")[:2] for line in output.read_text().splitlines()]
    assert starts == [["setting", "resource"], ["a", "0.2"], ["b", "25000000"]]
    assert_refused(features(ingress, egress, "-o", output, "--append"), "columns")
    assert_refused(features(ingress, egress, "-o", egress), "overwrite a capture")
    assert_refused(features(ingress, egress, "--settle", 9), "no window is left")
    assert_refused(features(ingress, egress, "--window", "nan"), "not a number")


def test_memory_does_not_grow_with_the_capture(tmp_path):
    delivered = write_captures(tmp_path / "in", tmp_path / "out", 40_000)
    matching = Matching(tmp_path / "in", tmp_path / "out", Options(0.1, max_delay=0.1))
    gc.collect()
    before = sys.getallocatedblocks()
    objects = [sys.getallocatedblocks() - before for _ in matching.windows()]
    assert matching.matched == delivered
    assert max(objects) < 1.2 * max(objects[: len(objects) // 4])


@pytest.mark.parametrize("copies", [(2, 1), (1, 2), (2, 2), (3, 2)])
@pytest.mark.parametrize("second_form", [bytes, f.gtp])
def test_a_capture_with_each_packet_on_several_interfaces_is_refused(tmp_path, copies, second_form):
    files = []
    for side, count in enumerate(copies):
        forms = enumerate([bytes, second_form, bytes][:count])
        frames = [x for n, wrap in forms for x in steady(delay=side * MS + n * 9000, wrap=wrap)]
        files.append(write(tmp_path / f"{side}.pcap", sorted(frames)))
    assert_refused(features(*files), "more than once", "one interface")


def test_one_capture_given_twice_is_refused(ingress):
    assert_refused(features(ingress, ingress), "they are one capture")
