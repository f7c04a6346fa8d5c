"""A way from one switching state to another on which no load loses its supply."""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from omep.switching.sections import Sections, Setting
from omep.switching.trials import Judge

_SURGE = 1.0  # more than before and after, as a share of a rating
_CIRCULATION = 3  # times the losses before and after


def sequence(sections: Sections, goal: Setting, judge: Judge, choices: int) -> list[Setting]:
    """The state after each step, from the start to the radial `goal`. Each is the best of at most `choices`."""
    states = [sections.start]
    while states[-1] != goal:
        steps = list(islice(_steps(sections, states[-1], goal), choices))
        states.append(min(steps, key=lambda step: judge(step).rank) if len(steps) > 1 else steps[0])
    return states[1:]


def harsh_steps(states: Sequence[Setting], judge: Judge) -> Iterator[int]:
    """The steps, from 1, whose loop carries a large circulating current for the moment that it is closed."""
    for step, (before, after) in enumerate(pairwise(states), start=1):
        if after.opened - before.opened and (closed := before.opened - after.opened):
            ends, loop = (judge(before), judge(after)), judge(before.switched(close=closed))
            excess = max((value for own in ends for value in own.beyond.values()), default=0.0)
            has_surge = max(loop.beyond.values(), default=0.0) > excess + _SURGE
            if has_surge or loop.losses > _CIRCULATION * max(own.losses for own in ends):
                yield step


def _steps(sections: Sections, now: Setting, goal: Setting) -> Iterator[Setting]:
    """A step closes a switch and opens another on its loop, or moves a tap. Loops that were there are opened last."""
    forest, to_close, to_open = sections.forest(now), now.opened - goal.opened, goal.opened - now.opened
    for index, steps in enumerate(goal.taps):
        if steps != now.taps[index]:
            yield now._replace(taps=(*now.taps[:index], steps, *now.taps[index + 1 :]))
    for switch in sorted(to_close):
        if loop := forest.loop(switch):
            yield from (now.switched([switch], [other]) for other in loop if other in to_open)
        elif any(end in forest.depth for end in sections.graph.edges[switch]):
            # What it energizes is first given the form that it will have.
            dark = (own for own in to_open if forest.depth.keys().isdisjoint(sections.graph.edges[own]))
            yield now.switched([switch], dark)
    if not to_close:
        yield from (now.switched(open=[switch]) for switch in sorted(to_open))
