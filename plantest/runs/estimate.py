"""Estimate a plant from its data."""

from collections.abc import Mapping
from typing import Any

from plantest.engine.result import Result
from plantest.engine.run import run
from plantest.engine.settings import Settings
from plantest.engine.setup import Data, set_up
from plantest.model.flowsheet import Flowsheet


def estimate(
    plant: Flowsheet,
    data: Data,
    *,
    map: Mapping[str, str] | None = None,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Estimate every state, tracked parameter and algebraic variable at each row of the data.

    `data` is what `read_data` takes or gives, and `map` says which tag a column holds where its heading
    does not. `progress` shows a bar on a terminal. The settings are the flags of `plantest estimate`,
    such as `method="distributed"`, `backend="ray"`, `track=["reactor.U"]`, `tuning="tuning.toml"` and
    `adapt=True`. If the model blows up, the `DivergenceError` holds the rows so far as `partial`.
    """
    return run(set_up(plant, data, Settings.of(settings), map), progress)
