"""A pandapower net that omep owns."""

import copy
from dataclasses import dataclass

from pandapower import pandapowerNet

from omep.grid.model import Grid
from omep.readers.faults import refuse
from omep.readers.pandapower.assembly import assemble
from omep.readers.pandapower.checks import find_faults
from omep.readers.pandapower.powerflow import run_power_flow
from omep.readers.pandapower.preparation import prepare
from omep.readers.pandapower.quiet import quiet

# Large, and of no use to a power flow.
_BALLAST = ("profiles", "output_writer", "_ppc")


@dataclass(frozen=True, eq=False)
class PandapowerNetwork:
    name: str
    net: pandapowerNet  # with the user's indices

    @classmethod
    def copy_of(cls, net: pandapowerNet, name: str = "") -> "PandapowerNetwork":
        own_name = net.get("name")
        return cls(name or (own_name if isinstance(own_name, str) else "") or "pandapower net", _copy(net))

    def solve(self) -> Grid:
        with quiet():
            refuse(self.name, find_faults(self.net))
            net = prepare(_copy(self.net))
            run_power_flow(self.name, net)
            return assemble(self.name, net)


def _copy(net: pandapowerNet) -> pandapowerNet:
    light = copy.copy(net)
    for key in _BALLAST:
        light.pop(key, None)
    if "controller" in light:
        # A controller may hold open files or whole time series.
        light["controller"] = light["controller"].drop(columns="object", errors="ignore")
    return copy.deepcopy(light)
