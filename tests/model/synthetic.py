"""Measurements drawn from known laws, so that a test has an answer of its own."""

import csv
from itertools import product
from statistics import NormalDist

import numpy as np
import yaml
from click.testing import CliRunner

from slicebroker.cli import main

SPREAD = 0.08  # of the logarithm, from one row to the next
SETTLING = 15


def run(*arguments):
    return CliRunner().invoke(main, ["model", *map(str, arguments)], catch_exceptions=False)


def save(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return path


def save_recipe(path, **fields):
    path.write_text(yaml.safe_dump(fields))
    return path


def throughput(users, cores, mbps, level=0.5):
    """A quantile of one user's throughput."""
    return (
        min(8 * cores, 0.8 * mbps, 12 * users)
        / users
        * np.exp(SPREAD * NormalDist().inv_cdf(level))
    )


def slice_rows(seed=0, seconds=60, cores=(0.5, 1, 2, 3, 4), rates=(5, 10, 20, 30, 40), users=3):
    """In the columns of srsran-throughput. Each run starts with rows that are far off."""
    random, rows = np.random.default_rng(seed), []
    for count, cpu, mbps in product(range(1, users + 1), cores, rates):
        for second in range(SETTLING + seconds):
            qos = throughput(count, cpu, mbps) * np.exp(SPREAD * random.normal())
            rows.append(
                {
                    "time": str(
                        np.datetime64("2027-01-10T18:00:00") + np.timedelta64(len(rows), "s")
                    ).replace("T", " "),
                    "cpu": round(1000 * cpu),
                    "bw": mbps,
                    "n_users": count,
                    "qos": f"{99.5 if second < SETTLING else qos:.4f}",
                }
            )
    return rows


def queue(load):
    """The share lost and the mean delay in seconds of an M/M/1/8 queue, served in 2 ms."""
    states = load ** np.arange(9)
    states /= states.sum()
    return states[-1], 0.002 * (states[:-1] @ np.arange(1, 9)) / (1 - states[-1])


def vnf_windows(capacities, seed=0, seconds=12, size=1000, header=0):
    """(offered Mbit/s, capacity in Mbit/s, packet size, each packet's delay or NaN)."""
    random = np.random.default_rng(seed)
    for mbps, capacity in product((1, 2, 3, 4), capacities):
        loss, delay = queue(mbps / capacity)
        for _ in range(seconds):
            count = random.poisson(mbps * 1e6 / (8 * size))
            delays = delay * np.exp(SPREAD * random.normal()) * random.gamma(4, 0.25, count)
            delays[random.random(count) < loss] = np.nan
            yield mbps, capacity, size + header, delays


def _features(size, count):
    return size, count, 8 * size * count, 1 / count, 1 / count


def flow_rows(per_mbps, capacities=(1.5, 2, 3, 4, 6, 8, 12), **options):
    """As `model sweep` writes them. The resource is `per_mbps` for each Mbit/s of capacity."""
    names = ("packet_size", "packet_rate", "throughput", "inter_arrival_mean", "inter_arrival_std")
    rows = []
    for mbps, capacity, size, delays in vnf_windows(capacities, **options):
        arrived = delays[np.isfinite(delays)]
        row = {
            "setting": f"{mbps}-{capacity}",
            "split": "grid",
            "resource": round(per_mbps * capacity, 6),
            "offered_mbps": mbps,
        }
        for side, count in (("in", len(delays)), ("out", len(arrived))):
            row |= {f"{side}_{n}": x for n, x in zip(names, _features(size, count), strict=True)}
        lost = 1 - len(arrived) / len(delays)
        rows.append(row | {"delay_mean": arrived.mean(), "delay_std": arrived.std(), "loss": lost})
    return rows


def paper_rows(res, capacities=(2, 4, 8), **options):
    """The input and the output table of the paper's data set. `res` maps a capacity to its cell."""
    names = ("packet_size", "packet_rate", "throughput")
    names += ("inter_arrival_time_mean", "inter_arrival_time_std")

    def features(size, count):
        row = dict(zip(names, _features(size, count), strict=True))
        return {"": len(ingress)} | row | {"throughput": size * count, "time_stamp_arr": "[0. 1.]"}

    ingress, egress = [], []
    for _, capacity, size, delays in vnf_windows(capacities, **options):
        egress.append(
            features(size, np.isfinite(delays).sum())
            | {"time_in_sys": np.nanmean(delays), "time_in_sys_arr": str(delays.round(6).tolist())}
        )
        ingress.append(features(size, len(delays)) | {"res": res(capacity)})
    return ingress, egress


def save_pair(folder, ingress, egress):
    save(folder / "input_dataset.csv", ingress)
    save(folder / "output_dataset.csv", egress)
    return folder
