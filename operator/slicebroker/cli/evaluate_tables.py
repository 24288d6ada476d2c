"""The reports of `slicebroker evaluate`, as tables."""

import json
from statistics import fmean
from typing import Any

import click

from slicebroker.cli.output import number, price, print_data, print_table, rounded
from slicebroker.evaluation import experiments

Json = dict[str, Any]

_GROUPS = {"base": "base load", "acrossLoads": "across loads", "shifting": "shifting"}
_INCOME_KEY = """
The first four columns are Adaptive with charge: Price. Its tenants state their worth, or quote
first and offer the minimum; ×100 makes every request worth 100 times as much. In the next two,
tenants quote first, under Adaptive with charge: Offer and under OPA. All have a floor."""


def show_experiments(report: Json) -> None:
    if "scenarios" in report:
        _show_paper(report)
    if "income" in report:
        click.echo("\n" * ("scenarios" in report), nl=False)
        _show_income(report["income"])
    if "profiles" in report:
        click.echo("\n" * ("income" in report), nl=False)
        _show_profiles(report["profiles"])
    if "rates" in report:
        _show_rates(report["rates"])


def _show_rates(rows: list[Json]) -> None:
    click.echo("Two weeks' income under rates advised from the week before, over that of the best")
    click.echo(f"fixed price in hindsight, for {rows[0]['instances']} instances.\n")
    shares = ("incomeOverFixedPrice", "leastIncomeOverFixedPrice")
    print_table(
        ("workload", "maxSurge", "mean", "least"),
        (
            (row["workload"], row["maxSurge"], *(f"{row[key]:.2f}" for key in shares))
            for row in rows
        ),
    )


def _show_profiles(rows: list[Json]) -> None:
    click.echo("The share of requests that is admitted if each books its peak, and if each gives")
    means = f"Means of {rows[0]['instances']} instances."
    click.echo(f"a profile with that peak for a third of its stay. {means}\n")
    print_table(
        ("workload", "policy", "by peak", "by profile", "admitted value"),
        (
            (
                row["workload"],
                row["policy"],
                f"{row['admittedByPeak']:.1%}",
                f"{row['admittedByProfile']:.1%}",
                f"{row['valueGained']:+.1%}",
            )
            for row in rows
        ),
    )


def _show_income(rows: list[Json]) -> None:
    def cell(case: Json) -> str:
        ratio = "-" if case["boundOverValue"] is None else f"{case['boundOverValue']:.2f}"
        return f"{case['incomeOverFixedPrice']:.2f} / {ratio}"

    click.echo("Income over the best fixed price's (higher is better) / offline bound over the")
    click.echo(f"admitted value (lower is better), as means of {rows[0]['instances']} instances.\n")
    print_table(
        ("workload", *rows[0]["cases"]),
        ((row["workload"], *map(cell, row["cases"].values())) for row in rows),
    )
    click.echo(_INCOME_KEY)


def _show_paper(report: Json) -> None:
    policies = list(report["summary"]["base"])
    click.echo("Offline bound over value: mean (largest). Lower is better; 1 is ideal.\n")
    print_table(
        ("requests a slot", "capacity", "instances", *policies, "gap"),
        (
            (
                "shifting" if row["shifting"] else row["rate"],
                f"γ = {row['gamma']:g}",
                row["instances"],
                *(_ratios(row["policies"][name]) for name in policies),
                f"{row['optimumGap']:.1%}",
            )
            for row in report["scenarios"]
        ),
    )
    click.echo("\nThe gap is how far HiGHS's best whole solution of the first instance lay below")
    click.echo("its bound. A ratio to the true optimum is lower by at most that share.\n")
    rows = []
    for key, group in report["summary"].items():
        rows.append((_GROUPS[key], *(_ratios(group[name]) for name in policies)))
        if key in experiments.PAPER:
            rows.append(("  the paper", *(_ratios(group[name].get("paper")) for name in policies)))
    print_table(("", *policies), rows)
    click.echo("\nThe paper has another model, with three VNFs, other slice sizes and its own")
    click.echo("L, U and V, so its ranking need not recur:")
    click.echo("see docs/researchers/pricing-results.md.\n")
    if not report["sigma"]:
        click.echo("The model has too many allocations to try them all, so σ is left out.")
        return
    print_table(
        ("allocator", "cost over least: mean (largest)", "its proven bound"),
        (
            (name, *(_spread(report["sigma"], name, key) for key in ("sigma", "sigmaBound")))
            for name in ("RAA", "Frontier")
        ),
    )


def _ratios(result: Json | None) -> str | None:
    if result is None:
        return None
    if result["meanRatio"] is None:
        return "infinite"  # on some instance the policy admitted nothing
    return f"{result['meanRatio']:.2f} ({result['maxRatio']:.2f})"


def _spread(rows: list[Json], allocator: str, key: str) -> str:
    values = [row[allocator][key] for row in rows]
    return f"{fmean(values):.3f} ({max(values):.3f})"


def show_replays(report: Json) -> None:
    for index, item in enumerate(report["items"]):
        click.echo(
            "\n" * bool(index) + f"Substrate {item['substrate']}: {item['requests']} requests, "
            f"of which an empty substrate would take {item['servable']}."
        )
        if optimum := item["optimum"]:
            click.echo(
                f"The offline optimum lies between {number(optimum['found'])} and "
                f"{number(optimum['bound'])} (gap {optimum['gap']:.1%}).\n"
            )
            print_table(
                ("policy", "L, U, V", "income", "value", "ratio", "admitted", "worst-case ratio"),
                (
                    (
                        run["policy"],
                        run["bounds"],
                        number(run["income"]),
                        number(run["revenue"]),
                        run["ratio"] and rounded(run["ratio"], 2),
                        f"{run['acceptance']:.0%}",
                        run["worstCaseRatio"] and rounded(run["worstCaseRatio"], 0),
                    )
                    for run in item["runs"]
                ),
            )
            fixed = item["bestFixedPrice"]
            click.echo(
                f"\nThe best fixed price, {number(fixed['perHour'])} an hour for a maxPerSlice, "
                f"would have earned {number(fixed['income'])}."
            )
            click.echo(f"\nIf you need one of these policies: {json.dumps(item['recommended'])}")
        for note in item["notes"]:
            click.echo(f"\n{note}")
        if tariff := item.get("tariff"):
            click.echo(
                f"\nRecommended for the Substrate. It would have earned {price(tariff['income'])}, "
                f"against {price(item['currentIncome'])} under its present pricing:\n"
            )
            print_data({"spec": {"pricing": tariff["pricing"]}}, "yaml")
