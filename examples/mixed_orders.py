"""The paper's equation with three irrational orders, both sides and singular coefficients."""

import matplotlib.pyplot as plt
import numpy as np

import fracspec as fs

op = (
    1
    + fs.Multiply(lambda x: (1 + x) ** (2 / 3)) @ fs.RieszIntegral(np.sqrt(2))
    + fs.Integral(np.pi / 4, side="right") @ fs.Multiply(lambda x: (1 - x) ** np.sqrt(3))
    + fs.Integral(np.e / 3)
)
u = fs.solve(op, 1)

# There is no closed form. These values are from a separate NumPy code, and are good to 2e-14.
x = [-1, -0.5, 0, 0.5, 1]
values = [-0.186050211075283, 0.586344476030538, 0.985757756145193, 1.140468692447604, 1.373852326212144]
print(f"{len(u.coefficients)} terms, error {abs(u(x) - values).max():.1e}, estimated {u.error:.1e}")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
u.plot(left)
u.plot_coefficients(right)
plt.show()
