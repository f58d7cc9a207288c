"""Plant-wide state estimation: wire units into a `Flowsheet`, and `estimate` it from a historian's export."""

import lazy_loader

# The exports are listed in __init__.pyi, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
