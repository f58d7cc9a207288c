"""Sums, steps and quantiles within groups of rows. Groups are numbered from 0, and NaN is passed over."""

import numpy as np
import pandas as pd


def joined(*labels: np.ndarray) -> np.ndarray:
    """A number for each combination of labels, in order of first appearance."""
    ids = labels[0]
    for more in labels[1:]:
        ids = pd.factorize(ids.astype(np.int64, copy=False) * (int(more.max()) + 1) + more)[0]
    return ids if labels[1:] else pd.factorize(ids)[0]


def follows(labels: np.ndarray, series: np.ndarray) -> bool:
    """Whether each series has just one label."""
    of_series = np.zeros(series.max() + 1, labels.dtype)
    of_series[series] = labels
    return bool((of_series[series] == labels).all())


def by_group(groups: np.ndarray) -> np.ndarray:
    """The order that brings each group together, and keeps its rows as they are."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")


def steps_in(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The size of the change since the last value of the same group."""
    order = np.flatnonzero(~np.isnan(values))
    order = order[by_group(groups[order])]
    same = groups[order[1:]] == groups[order[:-1]]
    steps = np.full(len(values), np.nan)
    steps[order[1:][same]] = np.abs(np.diff(values[order]))[same]
    return steps


def _ranked(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The rows that have a value, by group and then by value."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    return order[by_group(groups[order])]


def quantile_in(values: np.ndarray, groups: np.ndarray, level: float) -> np.ndarray:
    """For each row, a quantile of its group."""
    order = _ranked(values, groups)
    counts = np.bincount(groups[order], minlength=groups.max(initial=0) + 1)
    places = np.where(counts > 0, np.cumsum(counts) - counts + level * (counts - 1), np.nan)
    quantiles = np.interp(places, np.arange(len(order)), values[order]) if len(order) else places
    return np.where(counts > 0, quantiles, np.nan)[groups]


def kinds_in(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` groups, how many different values it has."""
    order = _ranked(values, groups)
    new = np.ones(len(order), bool)
    new[1:] = (np.diff(values[order]) != 0) | (np.diff(groups[order]) != 0)
    return np.bincount(groups[order][new], minlength=count)


def nearest(mask: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows in order of group, the last masked row of the group so far and the next one; else -1."""
    here = np.arange(len(mask))
    before = np.maximum.accumulate(np.where(mask, here, -1))
    after = np.minimum.accumulate(np.where(mask, here, len(mask))[::-1])[::-1]
    after[after == len(mask)] = -1
    return np.where(groups[before] == groups, before, -1), np.where(groups[after] == groups, after, -1)
