"""Small grids as folders of tables, and a worker inside the test's own process."""

import pickle
from concurrent.futures import Future
from itertools import product

import numpy as np

import omep


def write_feeder(folder, seed, buses=7, islands=1):
    """A random 400 V tree with the buses b0, b1, ..., fed at b0. Further islands are copies of it, with other ids."""
    rng = np.random.default_rng(seed)
    parents = [rng.integers(max(0, bus - 3), bus) for bus in range(1, buses)]
    ohms, kw = rng.uniform(0.01, 0.05, buses) * min(1, 10 / buses), rng.uniform(3, 25, buses) * min(1, 10 / buses)
    tables = {"buses": ["bus,kv,source"], "lines": ["from_bus,to_bus,r_ohm,x_ohm,max_a"], "loads": ["bus,p_kw,q_kvar"]}
    for letter in "bcd"[:islands]:
        tables["buses"] += [f"{letter}{bus},0.4,{'no' if bus else 'yes'}" for bus in range(buses)]
        for bus, parent in enumerate(parents, start=1):
            tables["lines"].append(f"{letter}{parent},{letter}{bus},{ohms[bus]:.5f},{ohms[bus] / 2:.5f},200")
            tables["loads"].append(f"{letter}{bus},{kw[bus]:.2f},{kw[bus] / 3:.2f}")
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")
    return folder


def write_fleet(folder, count, buses=7):
    return [write_feeder(folder / f"grid{seed:02}", seed, buses) for seed in range(count)]


def all_placements(source, costs=None, **options):
    """The weight and the target ratio of every placement, at the default targets. Without `costs`, weights count."""
    study = omep.Study(source, **options)
    masks = np.array(list(product([False, True], repeat=len(study.candidates))))
    weights = np.array([costs[candidate] if costs else 1.0 for candidate in study.candidates])
    return masks @ weights, (study.score(masks) / [0.15, 5.0]).max(axis=1)


class OwnProcess:
    """A pool that spares a test the start of a process. It keeps the tasks that it was given."""

    def __init__(self):
        self.tasks = []

    def workers(self):
        return ["here"]

    def submit(self, worker, work):
        self.tasks.append(work)
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(work))(lambda: False))
        return future

    def interrupt(self):
        return None
