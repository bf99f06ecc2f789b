"""Progress bars, from the optional tqdm."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(enabled: bool, total: float, label: str) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances the bar by an amount."""
    if not enabled:
        yield lambda amount: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: install the extra fracspec[progress]") from error
    layout = "{l_bar}{bar}| [{elapsed}<{remaining}]"
    with tqdm(total=total, desc=label, bar_format=layout) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n))
