"""Measure many Pauli observables on quantum processors with few shots.

The public names are those in `__init__.pyi`. Everything under a subpackage or behind an underscore
is private. Names load on first use, so that importing this does not wait for Cirq.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
