from fracspec._checks import Array

def sample(
    omega: float,
    order: float,
    source: tuple[float, float],
    target: tuple[float, float],
    theta: Array,
    s: Array,
    out: Array,
) -> None: ...
def waves(radii: Array, n: Array, rate: complex, out: Array) -> None: ...
