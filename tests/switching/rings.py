"""Small random grids with ties, and a power flow by sweeps that shares no code with omep."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandapower as pp

KV = 10.0


@dataclass(frozen=True)
class Rings:
    """Buses 0 and 1 are sources at 1 p.u. The last lines are the open ties."""

    ends: list
    ohms: np.ndarray
    amperes: np.ndarray
    kva: np.ndarray  # by bus

    @classmethod
    def random(cls, seed, buses=9, ties=3):
        rng = np.random.default_rng(seed)
        ends = [(int(rng.integers(max(0, bus - 3), bus)) if bus > 3 else bus - 2, bus) for bus in range(2, buses)]
        spare = [pair for pair in combinations(range(2, buses), 2) if pair not in ends]
        ends += [spare[index] for index in rng.choice(len(spare), ties, replace=False)]
        ohms = rng.uniform(0.15, 1.2, len(ends)) + 1j * rng.uniform(0.1, 0.5, len(ends))
        kva = np.r_[0, 0, rng.uniform(200, 900, buses - 2)] * (1 + 0.3j)
        today = cls(ends, ohms, np.full(len(ends), np.inf), kva).flow(range(buses - 2))[1]
        amperes = [1.05 * today.get(line, 0) + rng.uniform(20, 110) for line in range(len(ends))]
        return cls(ends, ohms, np.array(amperes), kva)

    @property
    def closed(self):
        return set(range(len(self.kva) - 2))

    def net(self):
        net = pp.create_empty_network()
        pp.create_buses(net, len(self.kva), KV)
        for bus in (0, 1):
            pp.create_ext_grid(net, bus)
        pp.create_loads(net, range(2, len(self.kva)), self.kva[2:].real / 1e3, self.kva[2:].imag / 1e3)
        is_closed = [line in self.closed for line in range(len(self.ends))]
        sides, parts = np.transpose(self.ends), (self.ohms.real, self.ohms.imag, 0.0, self.amperes / 1e3)
        pp.create_lines_from_parameters(net, *sides, 1.0, *parts, in_service=is_closed)
        return net

    def flow(self, closed):
        """The voltages of the supplied buses in p.u., and the currents in A. None for a state with a loop."""
        feeding, order = {}, [0, 1]
        for bus in order:
            for line in (line for line in closed if bus in self.ends[line] and feeding.get(bus, [None])[0] != line):
                if (other := sum(self.ends[line]) - bus) in order:
                    return None
                feeding[other] = line, bus
                order.append(other)
        volts = dict.fromkeys(order, 1e3 * KV / 3**0.5 + 0j)
        for _ in range(25):
            current = {bus: np.conj(1e3 * self.kva[bus] / 3 / volts[bus]) for bus in order}
            for bus in order[:1:-1]:
                current[feeding[bus][1]] += current[bus]
            for bus in order[2:]:
                volts[bus] = volts[feeding[bus][1]] - self.ohms[feeding[bus][0]] * current[bus]
        voltages = {bus: abs(value / volts[0]) for bus, value in volts.items()}
        return voltages, {line: abs(current[bus]) for bus, (line, _) in feeding.items()}

    def within_limits(self, closed, lowest=0.9):
        """The supplied buses and the losses in kW, or None."""
        if (flow := self.flow(closed)) is None:
            return None
        voltages, currents = flow
        if min(voltages.values()) < lowest or any(own > self.amperes[line] for line, own in currents.items()):
            return None
        return set(voltages), sum(3e-3 * self.ohms[line].real * own**2 for line, own in currents.items())


def numbers(ids):
    return {int(own.partition(":")[2]) for own in ids}


def solved(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def losses_kw(net):
    return 1e3 * (solved(net).res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
