"""Simulate active noise control on recordings.

`process`, `explain`, `compare`, `score`, `stress`, `identify`, `run`, `batch`, `report`, `design`,
`export` and `live` are the commands of those names. `make_controller` gives a controller for a loop
of your own. `open_source`, `apply_paths`, `cancel`, `measure_anr`, `write_audio` and
`write_diagnostics` are a run's stages, for chaining by hand. The names in `__all__` are the whole
public interface; the modules below this one, but for `theory`, are private.
"""

import lazy_loader

from anc_stream.version import VERSION

__version__ = VERSION

# `__init__.pyi` lists the names. Each loads on first use, so that `--help` does not wait for NumPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
