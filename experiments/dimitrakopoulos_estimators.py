"""Dimitrakopoulos: linear WLS against LAV, with smart meters and one to three grid meters, and with bad data."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandapower as pp
import pandapower.networks

import omep
from experiments import trials
from experiments.command import Setup, main
from experiments.findings import Findings, Row, Table

_ESTIMATORS = {"WLS": "linear-wls", "LAV": "lav"}
_FAULTS = {"zeroed": 0.0, "tenfold": 10.0, "negated": -1.0}


def run(setup: Setup) -> Findings:
    net, rng = _net(setup), np.random.default_rng(0)
    grid = omep.load_grid(net)
    study, busbar = omep.Study(grid), str(net.trafo.lv_bus.iloc[0])
    placements = {
        count: [meter.id for meter in omep.Study(grid, required=busbar).plan(count, jobs=1).meters]
        for count in ((1, 3) if setup.quick else (1, 2, 3))
    }
    customers = len(np.unique(grid.injections.node))
    states = 3 if setup.quick else customers

    sound, faulty, named = defaultdict(lambda: defaultdict(list)), defaultdict(lambda: defaultdict(list)), {}
    for state in range(states):
        truth = omep.load_grid(trials.drawn(net, rng))
        for count, buses in placements.items():
            exact = trials.readings(grid, truth, buses, smart_meters=True)
            noisy = trials.noisy(exact, rng)
            for (has_noise, given), (label, name) in product(((False, exact), (True, noisy)), _ESTIMATORS.items()):
                sound[has_noise, count][label].append(trials.outcome(study, truth, given, name, "keep"))

        # The bad data meet the last placement. Its smart meters come last, and each is wrong in one state.
        wrong = len(noisy) - customers + state
        for (fault, factor), handling, (label, name) in product(
            _FAULTS.items(), ("keep", "correct"), _ESTIMATORS.items()
        ):
            found = trials.outcome(study, truth, trials.spoiled(noisy, wrong, factor), name, handling)
            faulty[fault, handling][label].append(found)
            named[fault, state] = found.named == (wrong,)

    first = [{"Noise": noise, "Grid meters": count} | _errors(own) for (noise, count), own in sorted(sound.items())]
    second = [
        {"The reading is": fault, "Bad data": handling}
        | _errors(own)
        | {"It alone is named": sum(named[fault, state] for state in range(states))}
        for (fault, handling), own in faulty.items()
    ]
    where = f"{customers} smart meters that read P alone, in {states} states of {grid.name}"
    return Findings(
        [
            Table(f"Root-mean-square errors with {where}.", first),
            Table("The same with noise, three grid meters, and one wrong smart meter in each state.", second),
        ]
    )


def _net(setup: Setup) -> pp.pandapowerNet:
    if setup.quick:
        net = pandapower.networks.create_kerber_landnetz_freileitung_1()
        net.name, net.load["q_mvar"] = "kerber_landnetz_freileitung_1", 0.3 * net.load.p_mw
        return net
    try:
        import simbench
    except ImportError as error:
        raise omep.MissingExtraError.naming("This study", "simbench") from error

    net = simbench.get_simbench_net("1-LV-semiurb4--0-sw")
    net.name, net.profiles = "1-LV-semiurb4--0-sw", {}  # a year of profiles would be copied for every state
    return net


def _errors(outcomes: Mapping[str, Sequence[trials.Outcome]]) -> Row:
    voltage = {label: trials.rms([own.voltage_error_pct for own in found]) for label, found in outcomes.items()}
    current = {label: trials.rms([own.current_error_pct for own in found]) for label, found in outcomes.items()}
    pairs = zip(outcomes["WLS"], outcomes["LAV"], strict=True)
    return (
        {f"{label} voltage, %": error for label, error in voltage.items()}
        | {f"{label} current, %": error for label, error in current.items()}
        | {"States where WLS has the better currents": sum(a.current_error_pct < b.current_error_pct for a, b in pairs)}
    )


if __name__ == "__main__":
    main(run)
