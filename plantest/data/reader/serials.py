"""Numbers that are dates: Excel serials and Unix time, told apart from a plant's own elapsed time."""

import numpy as np

from plantest.data.reader.context import Context
from plantest.data.reader.stamps import DAY, NO_TIME, SECOND, Stamps

_SERIAL_OF_1970 = 25569
_SERIALS = (29221, 62094)  # 1980 to 2070
_UNIX_SECONDS = (9e8, 4e9)  # 1998 to 2096


def may_be_dates(rising: np.ndarray) -> bool:
    """Whether rising times might be taken for anything but plain numbers, or be worth a note."""
    if not -np.inf < rising[0] <= rising[-1] < _UNIX_SECONDS[0]:
        return True
    return rising[-1] >= _SERIALS[0] and _within(rising, _SERIALS) is not None


def unix_stamps(values: np.ndarray, context: Context) -> Stamps | None:
    for per_second in (1, 10**3, 10**6, 10**9):
        if (seconds := _within(values / per_second, _UNIX_SECONDS)) is not None:
            context.note("Time is read as Unix time, counted from 1970 in UTC.")
            return _stamps(np.round(seconds * 1e6), 1000, zoned=True)
    return None


def serial_stamps(values: np.ndarray, dated: bool, context: Context) -> Stamps | None:
    """Stamps, if the values lie where serials do, and either step as they do or are headed as dates."""
    serials = _within(values, _SERIALS)
    if serials is None:
        return None
    present = np.unique(serials[~np.isnan(serials)])
    if not (dated or _steps_like_serials(present)):
        context.note("Time is read as plain numbers. If they are Excel serial dates, head the column 'date'.")
        return None
    context.note("Time is read as Excel serial dates. If it is not, give its unit, as in 'time (s)'.")
    # Serials are rounded, so they go to the coarsest tick of the clock that all of them fit.
    decimals = next((count for count in range(4, 10) if (np.round(present, count) == present).all()), 10)
    for tick in (60 * SECOND, SECOND, SECOND // 1000):
        ticks = (serials - _SERIAL_OF_1970) * (DAY / tick)
        if np.nanmax(np.abs(ticks - np.round(ticks))) * tick <= max(0.51 * 10.0**-decimals * DAY, 1e6):
            break
    return _stamps(np.round(ticks), tick, zoned=False)


def _within(values: np.ndarray, bounds: tuple[float, float]) -> np.ndarray | None:
    """The values if they lie within bounds, but for a few far below, such as a footer's count: NaN for those."""
    inside = (values >= bounds[0]) & (values < bounds[1])
    stray = values < bounds[0] / 2
    if (inside | stray | np.isnan(values)).all() and inside.sum() > 4 * stray.sum():
        return np.where(inside, values, np.nan)
    return None


def _steps_like_serials(values: np.ndarray) -> bool:
    """Minutes and hours are endless decimals of a day, and short steps; a plant's own times are neither."""
    if np.abs(values - np.round(values, 3)).max() < 1e-7:
        return False
    seconds = values * 86400
    whole_seconds = np.abs(seconds - np.round(seconds)).max() < 1e-3
    if len(values) == 1:
        return bool(whole_seconds)
    return bool(np.median(np.diff(values)) < (0.9 if whole_seconds else 0.045))


def _stamps(ticks: np.ndarray, nanoseconds_per_tick: int, zoned: bool) -> Stamps:
    nanoseconds = np.nan_to_num(ticks).astype(np.int64) * nanoseconds_per_tick
    return Stamps(np.where(np.isnan(ticks), NO_TIME, nanoseconds), np.full(len(ticks), zoned))
