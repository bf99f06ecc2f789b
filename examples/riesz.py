"""The paper's Riesz equation u + I_R^(1/2) u = f, whose data are singular at both ends."""

import matplotlib.pyplot as plt
import numpy as np

import fracspec as fs


def exact(x):
    return np.sqrt(2 * np.pi * (1 + x))


def f(x):
    return exact(x) + np.sqrt(2 * (1 - x)) + (1 + x) * (np.pi / 2 + np.arctanh(np.sqrt((1 - x) / 2)))


u = fs.solve(1 + fs.RieszIntegral(0.5), f)
x = np.linspace(-1, 1, 10_000)
print(f"{len(u.coefficients)} terms, error {abs(u(x) - exact(x)).max():.1e}, estimated {u.error:.1e}")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
fs.Fun(f).plot(left, label="f")
u.plot(left, label="u").legend()
u.plot_coefficients(right)
plt.show()
