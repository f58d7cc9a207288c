"""Where streams enter and leave a unit."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca

from plantest.errors import InputError, suggest


class UnknownStreamVariable(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and `copy` work on ports."""


@dataclass(frozen=True, eq=False)
class Port:
    """An inlet or outlet. Its variables are read as `port.flow` or `port["flow"]`."""

    _name: str
    _variables: Mapping[str, ca.SX]

    def __getitem__(self, variable: str) -> ca.SX:
        if variable not in self._variables:
            raise UnknownStreamVariable(
                f"{self._name} carries no {variable!r}.{suggest(variable, self._variables)}"
            )
        return self._variables[variable]

    def __getattr__(self, variable: str) -> ca.SX:
        if variable.startswith("_"):
            raise AttributeError(variable)
        return self[variable]
