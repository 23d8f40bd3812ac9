"""Keep the stars of a picture, and the reference, true when a problem is changed."""

import dataclasses
import math

import numpy as np

from ._support.checks import Ints, Mask
from .grid import Grid
from .layout import Layout

Goals = dict[int, tuple[int, int]]


def follow_goals(
    layout: Layout, grid: Grid | None, reference: int | None
) -> tuple[Grid | None, int | None]:
    """Return the grid and the reference for `layout`, given those that were first chosen.

    Nothing else of the problem's past counts, so a change and its reverse cancel.
    """
    first = None
    if grid is not None:
        beside = grid.table is None and all(g >= math.prod(grid.shape) for g in grid.goals)
        goals = _beside_cells(layout, grid) if beside else _on_cells(layout, grid)
        first = next(iter(goals), None)
        if reference in grid.goals and reference not in goals and goals:
            reference = first
        if goals != grid.goals:
            grid = dataclasses.replace(grid, goals=goals)
    if reference is not None and _dead(layout, np.array([reference]))[0]:
        reference = first
    return grid, reference


def _dead(layout: Layout, states: Ints) -> Mask:
    return layout.rewards_at(layout.position(states)) == -np.inf


def _on_cells(layout: Layout, grid: Grid) -> Goals:
    """On a map, the goals are the cells that pay more than the floor, as `replace` states."""
    rewards = layout.rewards_at(layout.position(np.arange(layout.n_all)))
    floor = np.delete(rewards, list(grid.goals))
    pays = rewards > (np.median(floor) if floor.size else -np.inf)
    new = np.flatnonzero(pays).tolist() if pays.sum() <= len(grid.goals) else []
    return {g: grid.goals.get(g) or grid.cell(g) for g in [*grid.goals, *new] if pays[g]}


def _beside_cells(layout: Layout, grid: Grid) -> Goals:
    """In rooms and Taxi a goal is a live state without a cell, drawn where it is entered."""
    n_cells = math.prod(grid.shape)
    beside = np.arange(n_cells, layout.n_states)
    targets = layout.position(beside[~_dead(layout, beside)])
    hubs, local = layout.hubs.tocoo(), layout.local.tocoo()
    enters = np.isin(hubs.col, targets)
    moves = [*zip(layout.n_inner + hubs.row[enters], hubs.col[enters], strict=True)]
    # A subtask enters a goal through a slot, or as a local state where `decompose` put it inside.
    subtasks, slots = np.nonzero(np.isin(layout.terminals, targets))
    by_slot = zip(subtasks, layout.n_rows + slots, layout.terminals[subtasks, slots], strict=True)
    inner = targets[targets < layout.n_inner]
    for subtask, column, goal in [*by_slot, *zip(*layout.locate(inner), inner, strict=True)]:
        kind, rows = layout.subtask_class[subtask], local.row[local.col == column]
        for row in rows[layout.row_class[rows] == kind] - layout.class_start[kind]:
            moves.append((layout.subtask_start[subtask] + row, goal))
    states = layout.state(np.array(moves, dtype=np.int64)).tolist()
    found = {goal: grid.cell(state) for state, goal in states if state < n_cells}
    return {goal: found[goal] for goal in [*grid.goals, *sorted(found)] if goal in found}
