"""The compiled two-pass Gaussian smoother on a tree, for `LANES` placements at a time.

A vertex has a voltage v and takes a current s from its parent through an impedance Z: v_parent = v + Z s. All are
deviations from the operating point, as real 2-vectors.

**Up.** Given v, the subtree's current is s = Y v + e with cov e = C, and its readings carry the information Λ on v.
With e = −C λ and x = (v, λ), these blocks form one symmetric matrix, and a parent's is the sum of its children's:

    M = [[Λ, Yᵀ], [Y, −C]]

A row a·v + b·s, with β = (0, b), is mᵀx for m = (a, 0) + M β. Then

    a reading of unit variance:  M ← M + w m mᵀ,  w = 1 / (1 − βᵀM β)
    the impedance:               M ← M T,         T = (I + Ẑ M)⁻¹,  Ẑ = [[0, Z], [Zᵀ, 0]]

**Down.** S holds the posterior: cov v = S_vv, cov(e, v) = −C S_λv and cov e = C + C S_λλ C. It is the same for all
children of a vertex, and C is never inverted, so buses that inject exactly zero need no care. Undoing the steps,

    the impedance:  S ← T (S Tᵀ + Ẑ)
    a reading:      S ← (I + w β mᵀ) S (I + w m βᵀ) − w β βᵀ

and a row's variance is mᵀS m − βᵀM β. The way up leaves T, m and w on a tape, which the way down reads backwards.

The tape of a very large tree would not stay in the processor's cache. Such a tree is cut into stretches: the way up
keeps only the sums at the start of each, and the way down goes up each stretch again before it comes down.
"""

from typing import Any, NamedTuple

import numpy as np

from omep.accuracy.radial.lanes import (
    LANES,
    above,
    beside,
    constant,
    from_bits,
    identity,
    inverse,
    load,
    quarter,
    store,
    store_upper,
    symmetric,
    zeros,
)
from omep.accuracy.radial.tally import no_targets, read_batch, store_tally, tallied
from omep.arrays import Bools, Floats, Ints
from omep.compiling import inlined, kernel

_BLOCK = 16  # vectors in a 4 × 4 matrix
_ROW = 5  # vectors that a row leaves on the tape


class Tree(NamedTuple):
    """A radial island, flattened. Children come before their parents, and the source is last.

    Rows are (a, b), sorted by vertex; a `*_start` array gives each vertex's first row. See `schedule.py` for the rest.
    """

    own: Floats  # (vertices, 16): M of the vertex's own loads and shunts
    impedance: Floats  # (vertices, 4): Z
    slot: Ints
    parent_slot: Ints
    slots: int
    is_leaf: Bools
    stretch_start: Ints
    source_spread: Floats  # (2,): the source's voltage at one standard deviation
    reading_start: Ints
    reading_rows: Floats  # (readings, 4)
    reading_device: Ints
    target_start: Ints
    target_rows: Floats  # (rows, 4)
    target_closed: Ints
    target_weights: Floats


def tape_size(tree: Tree) -> int:
    """The floats of workspace that `smooth` may need: slots for M, for S and for each checkpoint, then the tape."""
    starts = tree.stretch_start
    rows = np.diff(tree.reading_start[starts] + tree.target_start[starts])
    return LANES * int(_BLOCK * tree.slots * (len(starts) + 1) + (_BLOCK * np.diff(starts) + _ROW * rows).max())


@inlined
def _blocks(a: Any, b: Any, c: Any, d: Any) -> Any:
    return above(beside(a, b), beside(c, d))


@inlined
def _block_inverse(a: Any) -> Any:
    first = inverse(quarter(a, 0, 0))
    right, below = first @ quarter(a, 0, 1), quarter(a, 1, 0) @ first
    last = inverse(quarter(a, 1, 1) - quarter(a, 1, 0) @ right)
    lower = zeros(2, 2) - last @ below
    return _blocks(first - right @ lower, zeros(2, 2) - right @ last, lower, last)


@inlined
def _coupling(tree: Tree, vertex: int) -> Any:
    z = constant(tree.impedance, 4 * vertex, 2, 2)
    return _blocks(zeros(2, 2), z, z.T, zeros(2, 2))


@inlined
def _on_voltage(rows: Floats, row: int) -> Any:
    return above(constant(rows, 4 * row, 2, 1), zeros(2, 1))


@inlined
def _on_current(rows: Floats, row: int) -> Any:
    return above(zeros(2, 1), constant(rows, 4 * row + 2, 2, 1))


@inlined
def _sees_current(rows: Floats, row: int) -> bool:
    return bool(rows[row, 2] != 0.0 or rows[row, 3] != 0.0)


@inlined
def _up(tree: Tree, present: Ints, tape: Floats, end: int, first: int, stop: int) -> int:
    """Sum these vertices into their parents' slots, and return where the tape ends."""
    readings, targets = tree.reading_rows, tree.target_rows
    for vertex in range(first, stop):
        slot, parent_slot = _BLOCK * tree.slot[vertex], _BLOCK * tree.parent_slot[vertex]
        subtree = symmetric(constant(tree.own, _BLOCK * vertex, 4, 4))
        if not tree.is_leaf[vertex]:
            subtree = subtree + symmetric(load(tape, slot, 4, 4))

        for row in range(tree.reading_start[vertex], tree.reading_start[vertex + 1]):
            lanes = present[tree.reading_device[row]]
            if lanes == 0:
                continue
            m, w = _on_voltage(readings, row), from_bits(lanes)
            if _sees_current(readings, row):
                beta = _on_current(readings, row)
                response = subtree @ beta
                m, w = m + response, w * inverse(1.0 - beta.T @ response)
                store(tape, end, above(m, w))
                end += _ROW
                subtree = symmetric(subtree + (w * m) @ m.T)
            else:  # the same update, but compiled without the zeros of m
                subtree = symmetric(subtree + (w * m) @ m.T)

        for row in range(tree.target_start[vertex], tree.target_start[vertex + 1]):
            if _sees_current(targets, row):
                beta = _on_current(targets, row)
                response = subtree @ beta
                store(tape, end, above(_on_voltage(targets, row) + response, beta.T @ response))
                end += _ROW

        transfer = _block_inverse(identity(4) + _coupling(tree, vertex) @ subtree)
        store(tape, end, transfer)
        end += _BLOCK
        if parent_slot == slot:
            store_upper(tape, slot, subtree @ transfer)
        else:
            store_upper(tape, parent_slot, load(tape, parent_slot, 4, 4) + subtree @ transfer)
    return end


@inlined
def _down(
    tree: Tree,
    present: Ints,
    tape: Floats,
    end: int,
    first: int,
    stop: int,
    tally: Any,
    level: float,
    variances: Floats,
    batch: int,
) -> Any:
    readings, targets = tree.reading_rows, tree.target_rows
    for vertex in range(stop - 1, first - 1, -1):
        end -= _BLOCK
        transfer = load(tape, end, 4, 4)
        outside = symmetric(load(tape, _BLOCK * (tree.slots + tree.parent_slot[vertex]), 4, 4))
        posterior = symmetric(transfer @ (outside @ transfer.T + _coupling(tree, vertex)))

        variance = zeros(1, 1)
        for row in range(tree.target_start[vertex + 1] - 1, tree.target_start[vertex] - 1, -1):
            if _sees_current(targets, row):
                end -= _ROW
                m = load(tape, end, 4, 1)
                variance = variance + m.T @ (posterior @ m) - load(tape, end + 4, 1, 1)
            else:
                m = _on_voltage(targets, row)
                variance = variance + m.T @ (posterior @ m)
            if tree.target_closed[row] >= 0:
                tally = tallied(tally, tree.target_weights, tree.target_closed[row], variance, level, variances, batch)
                variance = zeros(1, 1)

        for row in range(tree.reading_start[vertex + 1] - 1, tree.reading_start[vertex] - 1, -1):
            if present[tree.reading_device[row]] != 0 and _sees_current(readings, row):
                end -= _ROW
                m, w, beta = load(tape, end, 4, 1), load(tape, end + 4, 1, 1), _on_current(readings, row)
                pull = w * (posterior @ m)
                half = pull + (0.5 * w * (m.T @ pull - 1.0)) * beta
                posterior = symmetric(posterior + beta @ half.T + half @ beta.T)
        store_upper(tape, _BLOCK * (tree.slots + tree.slot[vertex]), posterior)
    return tally


@kernel
def smooth(
    tree: Tree,
    masks: Bools,
    columns: Ints,
    level: float,
    present: Ints,
    tape: Floats,
    scores: Floats,
    variances: Floats,
) -> None:
    """Score `masks[:, columns]`.

    `scores` (batches, 5, LANES) receives the figures of `Scores`, and `variances` (targets, batches × LANES) those of
    all targets, unless it is empty. `present` (candidates + 1,) and `tape` are workspace.
    """
    bank, last = _BLOCK * tree.slots, len(tree.stretch_start) - 2
    for batch in range(len(scores)):
        read_batch(masks, columns, batch, present)
        tally = no_targets()
        for step in range(2 * last + 1):
            stretch = min(step, 2 * last - step)
            if step != last:
                checkpoint = bank * (2 + stretch)
                source, to = (0, checkpoint) if step < last else (checkpoint, 0)
                for at in range(0, bank, _BLOCK):
                    store_upper(tape, to + at, load(tape, source + at, 4, 4))
            first, stop = tree.stretch_start[stretch], tree.stretch_start[stretch + 1]
            end = _up(tree, present, tape, bank * (3 + last), first, stop)
            if step == last:
                spread = above(constant(tree.source_spread, 0, 2, 1), zeros(2, 1))
                information = spread.T @ symmetric(load(tape, 0, 4, 4)) @ spread
                store_upper(tape, bank, inverse(1.0 + information) * (spread @ spread.T))
            if step >= last:
                tally = _down(tree, present, tape, end, first, stop, tally, level, variances, batch)
        store_tally(scores, batch, tally)
