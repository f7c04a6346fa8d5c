"""The accuracy model once more, by other means: finite differences through a dense power flow, and a dense posterior.

It takes only a balanced grid's data from omep.
"""

import numpy as np
from scipy.optimize import fsolve

# What each device reads, as (quantity, error), with the flows that it sees.
DEVICES = {
    "bus_meter": ("bus", [("v", 0.001), ("p", 0.005), ("q", 0.005)]),
    "voltage_sensor": ("bus", [("v", 0.001)]),
    "transformer_meter": ("branch", [("v", 0.001), ("p", 0.005), ("q", 0.005)]),
    "feeder_meter": ("branch", [("p", 0.005), ("q", 0.005)]),
    "current_sensor": ("branch", [("i", 0.01)]),
    "smart_meter": ("customer", [("v", 0.005), ("p", 0.01), ("q", 0.01)]),
    "micro_pmu": ("bus", [("v", 0.0005), ("va", np.deg2rad(0.01)), ("i", 0.002), ("ia", np.deg2rad(0.01))]),
}


def floored(part, power):
    return np.maximum(np.abs(part), 0.1 * np.abs(power))


class Dense:
    """`forecast` is one fraction or one an element; `shared` holds (mask of elements, correlation) pairs."""

    def __init__(self, grid, forecast=0.2, shared=()):
        self.grid, self.terminals = grid, grid.terminals.admittance.toarray()
        power = grid.injections.power
        sigma = np.concatenate([forecast * floored(power.real, power), forecast * floored(power.imag, power)])
        covariance = np.diag(sigma**2)
        signs = np.sign(np.concatenate([power.real, np.where(power.imag == 0, power.real, power.imag)]))
        for members, correlation in shared:
            together = np.tile(members, 2) * signs * sigma
            covariance += correlation * (np.outer(together, together) - np.diag(together**2))
        sources = len(grid.sources.node)
        self.prior = np.block(
            [[covariance, np.zeros((len(sigma), sources))], [np.zeros((sources, len(sigma))), 1e-4 * np.eye(sources)]]
        )
        self.base = self._state(np.zeros(len(self.prior)))
        steps = 1e-5 * np.eye(len(self.prior))
        self.pairs = [(self._state(step), self._state(-step)) for step in steps]

    def _state(self, change):
        grid, count = self.grid, len(self.grid.injections.power)
        drawn = np.zeros(len(grid.nodes.site), complex)
        np.add.at(drawn, grid.injections.node, grid.injections.power + change[:count] + 1j * change[count : 2 * count])
        free = np.setdiff1d(np.arange(len(drawn)), grid.sources.node)
        voltage = grid.nodes.voltage.copy()
        voltage[grid.sources.node] *= 1 + change[2 * count :]
        admittance = grid.admittance.toarray()

        def mismatch(unknown):
            voltage[free] = unknown.view(complex)
            return (voltage * (admittance @ voltage).conj() + drawn)[free].view(float)

        mismatch(fsolve(mismatch, voltage[free].view(float), xtol=1e-13, full_output=True)[0])
        return voltage, self.terminals @ voltage[grid.terminals.node], drawn

    def _row(self, function):
        return np.array([function(*up) - function(*down) for up, down in self.pairs]) / 2e-5

    def _spread(self, terminal, covariance):
        rows = [self._row(lambda v, i, s, part=part: part(i[terminal])) for part in (np.real, np.imag)]
        return np.sqrt(sum(row @ covariance @ row for row in rows))

    def _has_direction(self, terminal):
        return abs(self.base[1][terminal]) >= 3 * self._spread(terminal, self.prior)

    def _readings(self, meter):
        grid = self.grid
        name, _, place = meter.rpartition("@")
        bus, _, branch = place.partition("/")
        node, (sees, errors) = grid.buses.ids.index(bus), DEVICES[name or "bus_meter"]
        ends = np.flatnonzero(grid.terminals.node == node)
        ends = [end for end in ends if sees == "bus" or grid.branches.ids[grid.terminals.branch[end]] == branch]
        powers = [lambda v, i, s, end=end: v[node] * i[end].conj() for end in ends]
        powers = [lambda v, i, s: s[node]] if sees == "customer" else powers
        voltage, current, _ = self.base
        for quantity, error in errors:
            if quantity == "v":
                yield self._row(lambda v, i, s: abs(v[node])) / (error * abs(voltage[node]))
            elif quantity == "va":
                yield self._row(lambda v, i, s: np.angle(v[node] / voltage[node])) / error
            elif quantity in ("p", "q"):
                part = np.real if quantity == "p" else np.imag
                for power in powers:
                    value = power(*self.base)
                    sigma = error * floored(part(value), value) + 1e-6
                    yield self._row(lambda *state, power=power, part=part: part(power(*state))) / sigma
            else:
                part = np.real if quantity == "i" else np.imag
                for end in ends:
                    if name == "micro_pmu" or self._has_direction(end):
                        turn = np.exp(-1j * np.angle(current[end]))
                        row = self._row(lambda v, i, s, end=end, turn=turn, part=part: part(turn * i[end]))
                        yield row / (error * abs(current[end]) + 1e-6)

    def errors(self, meters):
        """Each bus's voltage error and each branch's current error, in per cent."""
        grid = self.grid
        root = np.linalg.cholesky(self.prior)
        rows = np.array([row for meter in meters for row in self._readings(meter)]).reshape(-1, len(root)) @ root
        half = root @ np.linalg.inv(np.linalg.qr(np.vstack([rows, np.eye(len(root))]), mode="r"))
        covariance = half @ half.T
        voltage, current, _ = self.base
        buses = [np.linalg.norm(self._row(lambda v, i, s, n=n: abs(v[n])) @ half) for n in range(len(voltage))]
        size = np.abs(current[::2])
        rating = np.where(np.isnan(grid.branches.rating), np.maximum(size, 0.1 * size.max()), grid.branches.rating)
        branches = [
            np.linalg.norm(self._row(lambda v, i, s, end=end: abs(i[end])) @ half)
            if self._has_direction(end)
            else self._spread(end, covariance)
            for end in range(0, len(current), 2)
        ]
        return 100 * np.array(buses) / np.abs(voltage), 100 * np.array(branches) / rating
