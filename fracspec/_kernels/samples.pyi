from fracspec._checks import Array

def integrate_pieces(
    widths: Array,
    coefficients: Array,
    whole: int,
    fraction: float,
    local: Array,
    rates: Array,
    weights: Array,
    forgotten: float,
    out: Array,
) -> None: ...
def convolve_pieces(
    widths: Array, coefficients: Array, rates: Array, weights: Array, initial: Array | None, out: Array
) -> None: ...
