"""The radial state with the least losses: a descent that moves each open point along its loop, and random restarts."""

import heapq
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from omep.switching.sections import Sections, Setting
from omep.switching.trials import Judge

# The places that an open point passes without a gain. The two switches of one line differ by next to nothing.
_PATIENCE = 3
_LEAST_GAIN = 1e-5  # of the losses, for a switch or a tap to be worth moving
_RESTARTS_A_LOOP, _LEAST_RESTARTS, _MOVES_A_RESTART = 4, 20, 3

_Rank = tuple[float, float, float]


class RadialSearch:
    """Its trees span all sections. What a tree would energize for nothing is left off when it is judged."""

    def __init__(self, sections: Sections, judge: Judge, must_stop: Callable[[], bool]) -> None:
        self._sections, self._judge, self._must_stop = sections, judge, must_stop
        self._ranks: dict[Setting, _Rank] = {}
        fed = (sections.of_bus[own.bus] for own in sections.gear.equipment.injections)
        # A transformer between two switches has losses even if it feeds nothing.
        buses = zip(sections.gear.equipment.buses, sections.of_bus, strict=True)
        cores = {sections.of_branch(branch) for branch in sections.fixed if branch.is_transformer}
        cores -= {section for bus, section in buses if bus.id}
        self._idle = set(range(sections.count)).difference(sections.forest(sections.start).depth, fed) | cores

    @property
    def tried(self) -> int:
        return len(self._ranks)

    def spanning(self, setting: Setting) -> Setting:
        """The tree with the fewest changes. Of a meshed state, it keeps the shortest ways from the sources."""
        graph, reached, tree = self._sections.graph, set[int](), set[int]()
        waiting = [(False, 0, -1, self._sections.root)]
        while waiting:
            _, depth, edge, section = heapq.heappop(waiting)
            if section not in reached:
                reached.add(section)
                tree.add(edge)
                for own, other in graph.neighbours[section]:
                    heapq.heappush(waiting, (own in setting.opened, depth + 1, own, other))
        spare = (edge for edge, ends in enumerate(graph.edges) if ends[0] in reached and edge not in tree)
        return setting.switched(close=tree, open=spare)

    def tidied(self, tree: Setting) -> Setting:
        """Without supply for the idle sections that lead to no other."""
        if not self._idle:
            return tree
        forest, needed, start = self._sections.forest(tree), set[int](), self._sections.start
        for section in reversed(forest.edge_above):
            if section in needed or section not in self._idle:
                needed |= {section, forest.above(section)}
        needed.add(self._sections.root)
        tidy = tree.switched(open=(edge for section, edge in forest.edge_above.items() if section not in needed))
        # Between two sections without supply, a switch changes nothing.
        dark = {edge for edge, ends in enumerate(forest.graph.edges) if needed.isdisjoint(ends)}
        return tidy.switched(close=dark - start.opened, open=dark & start.opened)

    def rank(self, tree: Setting) -> _Rank:
        if tree not in self._ranks:
            setting = self.tidied(tree)
            moves = len(setting.opened ^ self._sections.start.opened) + sum(map(abs, setting.taps))
            unsupplied, beyond, losses = self._judge(setting).rank
            self._ranks[tree] = unsupplied, beyond, losses * (1 + _LEAST_GAIN * moves)
        return self._ranks[tree]

    def descended(self, tree: Setting, switches: Iterable[int] | None = None) -> Setting:
        """No open point and no tap can then move for the better. `switches` are the open ones to begin with."""
        waiting = dict.fromkeys(sorted(tree.opened if switches is None else switches))
        while not self._must_stop():
            if waiting:
                switch = next(iter(waiting))
                del waiting[switch]
                loop = (switch in tree.opened and self._sections.forest(tree).loop(switch)) or []
                moved = self._walked(
                    tree, *([tree.switched([switch], [own]) for own in way] for way in (loop, loop[::-1]))
                )
                if moved != tree:
                    tree = moved
                    waiting |= dict.fromkeys(self._crossing(tree, {switch, *loop}))
            elif (tapped := self._tapped(tree)) != tree:
                tree, waiting = tapped, dict.fromkeys(sorted(tree.opened))
            else:
                break
        return tree

    def restarted(self, tree: Setting, rng: np.random.Generator, most_trials: int) -> Setting:
        """Moves some neighbouring open points at random and descends again, until that has long gained nothing."""
        forest = self._sections.forest(tree)
        loops = sum(bool(forest.loop(switch)) for switch in tree.opened)
        in_vain = 0
        while loops and in_vain < max(_RESTARTS_A_LOOP * loops, _LEAST_RESTARTS):
            if self.tried > most_trials or self._must_stop():
                break
            shaken, near, touched = tree, sorted(tree.opened), set[int]()
            for _ in range(_MOVES_A_RESTART):
                forest = self._sections.forest(shaken)
                switch, loop = next((own, way) for own in rng.permutation(near).tolist() if (way := forest.loop(own)))
                shaken, touched = shaken.switched([switch], [loop[rng.integers(len(loop))]]), touched | {switch, *loop}
                near = self._crossing(shaken, touched)
            # The open points that were not moved adapt first, or they would only see the others move back.
            found = self.descended(self.descended(shaken, tree.opened.intersection(near)), shaken.opened - tree.opened)
            tree, in_vain = (found, 0) if self.rank(found) < self.rank(tree) else (tree, in_vain + 1)
        return self.descended(tree)

    def _crossing(self, tree: Setting, switches: set[int]) -> list[int]:
        """The open switches whose loops have one of these."""
        forest = self._sections.forest(tree)
        return [own for own in sorted(tree.opened) if not switches.isdisjoint(forest.loop(own) or ())]

    def _tapped(self, tree: Setting) -> Setting:
        for index in range(len(tree.taps)):
            tree = self._walked(tree, self._tap_way(tree, index, 1), self._tap_way(tree, index, -1))
        return tree

    def _tap_way(self, tree: Setting, index: int, direction: int) -> Iterator[Setting]:
        taps, steps = [self._sections.gear.taps[own] for own in self._sections.tap_groups[index]], tree.taps[index]
        while all(tap.lowest <= tap.position + steps + direction <= tap.highest for tap in taps):
            steps += direction
            yield tree._replace(taps=(*tree.taps[:index], steps, *tree.taps[index + 1 :]))

    def _walked(self, tree: Setting, *ways: Iterable[Setting]) -> Setting:
        """The best state near the beginning of each way."""
        best = tree
        for way in ways:
            leading, in_vain = self.rank(tree), 0
            for setting in way:
                if in_vain >= _PATIENCE or self._must_stop():
                    break
                rank = self.rank(setting)
                # Where there is no power flow, there is no slope to go by either.
                leading, in_vain = (rank, 0) if rank < leading or leading[0] == np.inf else (leading, in_vain + 1)
                best = setting if rank < self.rank(best) else best
        return best
