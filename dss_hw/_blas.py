"""Linear algebra on one thread.

Threads round differently for each count, which would change plans and seeded results. On small
matrices they are also several times slower, as NumPy's and SciPy's pools compete.
"""

import contextlib
from collections.abc import Iterator

import scipy.linalg  # noqa: F401 - the controller sees only the libraries that are loaded
import threadpoolctl

_CONTROLLER = threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    with _CONTROLLER.limit(limits=1, user_api="blas"):
        yield
