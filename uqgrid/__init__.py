"""How risky a power grid is, and how sure you can be of that figure."""

import lazy_loader

# The public names are listed in __init__.pyi. Each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
