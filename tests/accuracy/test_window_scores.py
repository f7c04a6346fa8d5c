"""A window against the whole grid."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import omep
from omep.accuracy.devices import CATALOG
from tests.random_grids import random_network

STUDIES = {
    "narrow": ({"stiff": True}, {"existing": ["7"]}),
    "islands": ({"islands": 2}, {"devices": list(CATALOG)}),
    "narrow in the field": ({}, {"assume": "field"}),
    "loops": ({"loops": 2, "sources": 2}, {"existing": ["7"]}),
    "loops in the field": ({"loops": 1}, {"devices": list(CATALOG), "assume": "field"}),
    "scenarios": ({"open_ties": 1}, {}),
}


@cache
def evaluator_of(name):
    shape, options = STUDIES[name]
    network = random_network(3, buses=40, **shape)
    light = replace(network, elements=tuple((*element[:3], element[3] / 5) for element in network.elements))
    if "open_ties" in shape:
        options = {"scenarios": [{"load_scale": 0.5}, {"close": [network.links[-1].id]}]}
    return omep.Study(light.solve(), **options)._model.searched


@pytest.mark.parametrize("share", [0.0, 0.2, 1.0])
@pytest.mark.parametrize("name", STUDIES)
def test_a_window_scores_as_the_whole_grid_does(name, share):
    evaluator, rng = evaluator_of(name), np.random.default_rng(0)
    locality, mask = evaluator.locality(), rng.random(evaluator.candidates) < share
    held = locality.held(mask)
    ratios = held.ratios_over(1.0)
    assert ratios == pytest.approx(evaluator.ratios(mask[None])[0], rel=1e-9)
    for target in rng.choice(len(ratios), 4):
        near, inner = locality.around_target(target, int(rng.integers(4, 20)))
        assert target in inner
        scattered = rng.choice(evaluator.candidates, 3, replace=False)
        for candidates, targets in ((near, inner), (scattered, None), (scattered, np.array([target]))):
            window, masks = held.window(candidates, targets), np.tile(mask, (9, 1))
            masks[:, candidates] = rng.random((9, len(candidates))) < np.linspace(0, 1, 9)[:, None]
            expected = evaluator.ratios(masks)[:, window.targets]
            assert targets is None or sorted(window.targets) == sorted(targets)
            assert window.ratios(masks[:, candidates]) == pytest.approx(expected, rel=1e-7, abs=1e-7)
            assert window.scores(masks[:, candidates]).ratio == pytest.approx(expected.max(axis=1), rel=1e-7, abs=1e-7)
