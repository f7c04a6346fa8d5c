"""Pokhrel: meters in order of priority against meters in an arbitrary order."""

from collections.abc import Sequence
from statistics import median

import omep
from experiments.command import Setup, main
from experiments.feeders import source_buses
from experiments.findings import Chart, Findings, Row, Spread, Table

_GRIDS = ("case33bw", "cigre_mv", "cigre_lv", "mv_oberrhein")
_METERED_SHARE = 0.2  # of the buses, where the two orders are compared at the same count


def run(setup: Setup) -> Findings:
    names, orders = (_GRIDS[:1], 10) if setup.quick else (_GRIDS, 100)
    observable, partial, charts = [], [], []
    for name in names:
        grid = omep.load_grid(name)
        study = omep.Study(grid, existing=source_buses(grid))
        results = [omep.observability(study)]
        results += [omep.observability(study, order="random", seed=seed) for seed in range(orders)]
        observable.append({"Grid": name, "Buses": len(grid.buses.ids)} | _against([len(r.additions) for r in results]))

        count = min(round(_METERED_SHARE * len(grid.buses.ids)), *(len(result.additions) for result in results))
        accuracy = [study.evaluate([step.meter.id for step in result.additions[:count]]) for result in results]
        measures = {
            "islands": [result.additions[count - 1].islands for result in results],
            "voltage error, %": [own.voltage_error_pct for own in accuracy],
            "current error, %": [own.current_error_pct for own in accuracy],
        }
        partial += [{"Grid": name, "Meters": count, "Measure": key} | _against(own) for key, own in measures.items()]
        series = {"priority": _islands(results[:1]), "arbitrary, median": _islands(results[1:])}
        charts.append(Chart(name, "Meters", "Observable islands", series))
    tables = [
        Table(f"Meters to full observability, by priority and in {orders} arbitrary orders.", observable),
        Table("The first meters of the same orders. Errors are the worst of any bus or branch.", partial),
    ]
    return Findings(tables, charts)


def _against(values: Sequence[float]) -> Row:
    """The first value is the priority's."""
    priority, *arbitrary = values
    return {
        "Priority": priority,
        "Arbitrary": Spread.of(arbitrary),
        "Arbitrary as good or better, %": 100 * sum(own <= priority * (1 + 1e-9) for own in arbitrary) / len(arbitrary),
    }


def _islands(results: Sequence[omep.Observability]) -> list[tuple[float, float]]:
    histories = [[len(result.islands), *(step.islands for step in result.additions)] for result in results]
    return [
        (count, median(own[min(count, len(own) - 1)] for own in histories)) for count in range(max(map(len, histories)))
    ]


if __name__ == "__main__":
    main(run)
