"""Pokhrel: what switching, solar power, storage and taps each take off the losses of the CIGRE medium-voltage grid."""

import pandapower as pp
import pandapower.networks

import omep
from experiments.command import Setup, main
from experiments.findings import Findings, Table

_STORAGE_MW = 0.5
_HIS_BUS = "2"
_TAPS = {"tap_changer_type": "Ratio", "tap_side": "lv", "tap_min": -2, "tap_max": 2, "tap_step_percent": 0.625}


def run(setup: Setup) -> Findings:
    net, rows = pandapower.networks.create_cigre_network_mv(with_der="pv_wind"), []

    def searched(case: str, taps: bool = False) -> omep.Reconfiguration:
        study = omep.Study(net, switch_lines=True, voltage_limits_pu=(0.95, 1.05))
        result = omep.reconfigure(study, taps=taps)
        rows.append({"Case": case, "Losses, kW": result.losses_kw, "Lowest voltage": result.lowest_voltage_pu})
        return result

    net.sgen["in_service"] = False
    base = searched("switching")
    before = {"Case": "none", "Losses, kW": base.losses_before_kw, "Lowest voltage": base.lowest_voltage_before_pu}
    net.sgen["in_service"] = net.sgen.type == "PV"
    ranked = [site.bus for site in searched("and solar power").storage]
    storage = pp.create_sgen(net, int(_HIS_BUS), _STORAGE_MW)
    searched(f"and storage at bus {_HIS_BUS}, which ranks {ranked.index(_HIS_BUS) + 1} of {len(ranked)}")
    net.sgen.loc[storage, "bus"] = int(ranked[0])
    searched(f"or storage at bus {ranked[0]}, which ranks first")
    if not setup.quick:
        net.trafo = net.trafo.assign(tap_neutral=0, tap_pos=0, **_TAPS)
        searched("and taps", taps=True)
    caption = f"Each case adds to the one before. Storage feeds in {1e3 * _STORAGE_MW:g} kW."
    return Findings([Table(caption, [before, *rows])])


if __name__ == "__main__":
    main(run)
