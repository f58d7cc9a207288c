"""A fault alarm from the whiteness of a filter's innovations."""

import pandas as pd
from scipy.special import chdtri

from plantest.errors import InputError


def whiteness_alarm(
    innovations: pd.DataFrame, *, window: int = 100, lags: int = 5, false_alarm: float = 0.001
) -> pd.DataFrame:
    """True where a sensor's last `window` innovations are too correlated to come from a filter that is right.

    The innovations of a right filter are white (Chisci, "Stima dello stato di un sistema dinamico", 7.5), so
    N (N + 2) sum r_k^2 / (N - k), over their first autocorrelations r_k, is chi-squared (Ljung and Box, "On a
    measure of lack of fit in time series models"). The mean is left in, so that a bias raises the alarm too.
    `false_alarm` is the approximate chance of an alarm in any one row of a sound run. A row without a reading
    keeps the verdict before it. Divide innovations by their sd first if that varies much.
    """
    if not (isinstance(lags, int) and isinstance(window, int) and 1 <= lags <= window / 4):
        raise InputError(
            f"lags must be a whole number from 1 to a quarter of window, not {lags} of {window}."
        )
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must lie between 0 and 1, not {false_alarm}.")
    frame = pd.DataFrame(innovations)
    by_row = frame.reset_index(drop=True)
    statistics = by_row.apply(lambda column: _ljung_box(column.dropna(), window, lags).reindex(by_row.index))
    return (statistics.ffill() > chdtri(lags, false_alarm)).set_axis(frame.index)


def _ljung_box(values: pd.Series, window: int, lags: int) -> pd.Series:
    energy = (values**2).rolling(window).sum()
    total = 0.0 * energy
    for lag in range(1, lags + 1):
        correlation = (values * values.shift(lag)).rolling(window - lag).sum() / energy
        total += correlation**2 / (window - lag)
    return window * (window + 2) * total
