"""Whether Ray is installed. It is left out on systems for which it is not built."""

from importlib.util import find_spec

from plantest.errors import InputError


def has_ray() -> bool:
    """Found without importing it. A mere folder named ray, such as that of its logs, does not count."""
    found = find_spec("ray")
    return found is not None and found.origin is not None


def require_ray(instead: str) -> None:
    """Raise if there is no Ray. `instead` says how to do without."""
    if not has_ray():
        raise InputError(
            f"This needs Ray, which is not installed. {instead} "
            "Or run `python -m pip install ray`, if Ray is built for this system and this Python."
        )
