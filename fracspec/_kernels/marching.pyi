from collections.abc import Callable
from typing import Any

from fracspec._checks import Array

def call_rows(
    fun: Callable[..., Any],
    times: list[float],
    states: Array,
    delayed: Array | None,
    args: tuple[Any, ...],
    size: int,
    is_complex: bool,
    convert: Callable[[Any], Array],
    explicit: Array | None,
    kept: Array,
) -> Array: ...
def max_norm(values: Array) -> float: ...
def column_norms(values: Array, paired: bool = False) -> Array: ...
def integrate(integrals: Array, h_alpha: Array, values: Array) -> Array: ...
def measure_step(
    y: Array,
    change: Array,
    residual: Array,
    absolute: Array,
    relative: Array,
    paired: bool,
    is_first: bool,
    history: Array,
) -> tuple[float, float, float, bool]: ...
def sum_tails(
    terms: Array, allowed: Array, plateaus: Array, series: Array
) -> tuple[Array, float, int, float, float]: ...
def fill_decays(rates: Array, times: Array, out: Array) -> None: ...
def fill_moments(rates: Array, length: float, out: Array) -> None: ...
def evaluate_pieces(series: Array, pieces: Array, points: Array, out: Array) -> None: ...
