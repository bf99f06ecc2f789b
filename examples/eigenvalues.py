"""The paper's eigenvalue problem D^μ u = -λ u, with u(-1) = 0 and D^ν u(1) = 0."""

import matplotlib.pyplot as plt
import mpmath

import fracspec as fs

mu, nu = 1.23456789, 0.123456789
conditions = {fs.At(-1): 0, fs.At(1) @ fs.RiemannLiouville(nu): 0}
values, functions = fs.eigs(-fs.RiemannLiouville(mu), k=11, conditions=conditions)


def mittag_leffler(value):
    """E_{μ, μ-ν}(-2^μ λ), whose zeros are the eigenvalues."""
    order = mpmath.mpf(mu)
    return mpmath.fsum((-(2**order) * value) ** k * mpmath.rgamma(order * (k + 1) - nu) for k in range(200))


_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
with mpmath.workdps(40):
    for value, function in zip(values, functions):
        if value.imag >= 0:
            zero = complex(mpmath.findroot(mittag_leffler, (complex(value), complex(value) + 1e-6)))
            print(f"{value:36.13f}   relative error {abs(value / zero - 1):.1e}")
            function.real.plot(right, linewidth=1)
left.plot(values.real, values.imag, "o")
left.set(xlabel="Re λ", ylabel="Im λ", title="eigenvalues")
right.set_title("real parts of the eigenfunctions")
plt.show()
