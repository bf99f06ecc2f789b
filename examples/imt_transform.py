"""A transform of one's own: that of Iri, Moriguti and Takasawa, ψ'(y) ∝ exp(-4 / (1 - y²))."""

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial import Chebyshev, chebyshev, legendre
from scipy.special import erfcx

import fracspec as fs


def scaled_tail(y):
    """The integral of exp(-4 / (1 - s²)) from y to 1, over (1 - y²)² times the integrand at y."""
    r = y / np.sqrt((1 - y) * (1 + y))
    # With s / sqrt(1 - s²) = r + t, the integrand falls by exp(-40) across this width.
    width = 10 / (r + np.sqrt(r * r + 10))
    nodes, weights = legendre.leggauss(24)
    t = width * (1 + nodes[:, None]) / 2
    integrand = np.exp(-4 * t * (2 * r + t)) * (1 + (r + t) ** 2) ** -1.5
    return width / 2 * (weights @ integrand) * (1 + r * r) ** 2


NODES = (1 + chebyshev.chebpts1(200)) / 2
TAIL = Chebyshev.fit(NODES, scaled_tail(NODES), 44, domain=[0, 1])


class IMT(fs.Basis):
    """ψ reaches ±1 with all its derivatives zero, so there is no parameter to choose."""

    def _tail(self, y):
        """The logarithm of (1 - ψ(|y|)) / 2, and minus its derivative."""
        gap = (1 - y) * (1 + y)
        factor = gap**2 * TAIL(abs(y))
        return np.log(factor / (2 * TAIL(0))) - 4 * y * y / gap, 1 / factor

    def logit(self, y):
        log_tail, _ = self._tail(y)
        return np.sign(y) * (np.log1p(-np.exp(log_tail)) - log_tail)

    def logit_derivative(self, y):
        log_tail, slope = self._tail(y)
        return slope / -np.expm1(log_tail)


if __name__ == "__main__":
    x = np.linspace(-1, 1, 10_000)
    for basis in [fs.DoubleExponential(), fs.Erf(), IMT()]:
        u = fs.solve(1 + fs.Integral(0.5), 1, basis=basis)
        name = type(basis).__name__
        print(f"{name:18} {len(u.coefficients):4} terms, error {abs(u(x) - erfcx(np.sqrt(1 + x))).max():.1e}")
        u.plot_coefficients(label=name)
    plt.legend()
    plt.show()
