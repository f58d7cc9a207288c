"""The settings of a run. Each is a keyword in Python, a flag on the command line and a key in a study file."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import Field, dataclass, field
from numbers import Integral
from typing import Any

from plantest.errors import InputError, suggest
from plantest.model.flowsheet import as_names
from plantest.model.tuning import Tuning
from plantest.model.variables import positive

CHOICES = {
    "exchange": ("correlated", "means", "overlap"),
    "backend": ("local", "ray"),
    "prior": ("declared", "uniform", "gaussian"),
}
SMOOTHABLE = ("central", "distributed", "kalman", "euler", "square-root", "ukf")


def _setting(default: Any, kind: type, text: str, only: Sequence[str] = ()) -> Any:
    """A field with its type on the command line, its help, and the methods it is for if not all."""
    return field(default=default, metadata={"type": kind, "help": text, "only": tuple(only)})


@dataclass(frozen=True)
class Settings:
    """See `metadata["help"]` of each field, or docs/reference.md."""

    method: str = _setting("central", str, "the estimator")
    tuning: Tuning | str | os.PathLike[str] | None = _setting(None, str, "a tuning file, with noise levels")
    track: Sequence[str] = _setting((), list, "a parameter to estimate, by name or wildcard")
    screen: bool = _setting(True, bool, "set spikes and stuck sensors aside")
    adapt: bool = _setting(
        False, bool, "learn noise levels and drifts while running", ["central", "distributed"]
    )
    window: int = _setting(15, int, "with --adapt, the lags that are fitted", ["central", "distributed"])
    forgetting: float = _setting(
        0.001, float, "with --adapt, the share of the past forgotten per row", ["central", "distributed"]
    )
    exchange: str = _setting("correlated", str, "what neighbours send each other", ["distributed"])
    gain_factor: float | None = _setting(
        None, float, "scales the gain; 0.7 with means, else 1", ["distributed"]
    )
    group: Sequence[str] = _setting(
        (), list, "units that share a filter, as in mixer,reactor", ["distributed"]
    )
    backend: str = _setting(
        "local", str, "run the filters in this process, or as Ray actors", ["distributed"]
    )
    address: str | None = _setting(None, str, "a Ray cluster to join; else Ray is embedded", ["distributed"])
    actors: int | None = _setting(None, int, "how many Ray actors share the filters", ["distributed"])
    poles: Sequence[complex] = _setting((), list, "a pole of the error, as in --poles=-2+1j", ["luenberger"])
    order: int = _setting(2, int, "the highest power of the states, 2 or 3", ["polynomial"])
    prior: str = _setting("declared", str, "what is known of tracked parameters", ["polynomial"])
    smooth: bool = _setting(False, bool, "use later readings too", SMOOTHABLE)
    horizon: int = _setting(10, int, "the earlier rows that are estimated anew with each row", ["mhe"])
    particles: int = _setting(1000, int, "how many particles", ["particle"])
    seed: int = _setting(0, int, "of the particles' random draws", ["particle"])

    def __post_init__(self) -> None:
        for setting in self._given():
            name, value, kind = setting.name, getattr(self, setting.name), setting.metadata["type"]
            if kind is list:
                if not isinstance(value, Iterable | None):
                    raise InputError(f"{name} must be a list, not {value!r}.")
                object.__setattr__(self, name, as_names(() if value is None else value))
            elif kind is float:
                positive(value, name)
            elif kind is bool and not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r}.")
            elif kind is int:
                least = 0 if name == "seed" else 1
                if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
                    raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
            elif name in CHOICES and value not in CHOICES[name]:
                raise InputError(f"There is no {name} {value!r}.{suggest(str(value), CHOICES[name])}")
        if not self.adapt and (self.window, self.forgetting) != (Settings.window, Settings.forgetting):
            raise InputError("--window and --forgetting are for --adapt.")
        if not 2 <= self.window <= 1000:
            raise InputError(f"window must be from 2 to 1000 lags, not {self.window}.")
        if self.forgetting >= 1:
            raise InputError(f"forgetting must be below 1, such as 0.001, not {self.forgetting:g}.")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Settings":
        """The settings with these names; a misspelt one gets a suggestion."""
        known = cls.__dataclass_fields__
        for name in given:
            if name not in known:
                raise InputError(f"There is no setting {name!r}.{suggest(name, known)}")
        return cls(**given)

    def foreign(self) -> dict[str, tuple[str, ...]]:
        """The settings that were given although the method has no use for them, with the methods that do."""
        return {
            s.name: s.metadata["only"]
            for s in self._given()
            if s.metadata["only"]
            and self.method not in s.metadata["only"]
            and getattr(self, s.name) != s.default
        }

    def _given(self) -> list[Field]:
        values = vars(self)
        return [s for name, s in self.__dataclass_fields__.items() if values[name] is not s.default]

    @property
    def on_ray(self) -> bool:
        """Whether the filters are Ray actors. An address or a number of actors implies that."""
        return self.backend == "ray" or self.address is not None or self.actors is not None

    @property
    def label(self) -> str:
        """The method's name in results."""
        return self.method if self.exchange == "correlated" else f"{self.method}-{self.exchange}"
