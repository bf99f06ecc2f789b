"""The paper's pseudospectra of the Caputo half derivative on [0, 1], with u(0) = 0."""

import matplotlib.pyplot as plt
import numpy as np

import fracspec as fs

half = fs.Caputo(0.5)
setting = {"domain": (0, 1), "conditions": {fs.At(0): 0}}

# From a Legendre-Galerkin method on the resolvent's closed-form kernel, good to 1e-9.
for z, known in [(0, 0.8269570319), (2 + 1j, 14.786592893), (3, 2701.0370881)]:
    norm = fs.resolvent_norm(half, z, **setting)
    print(f"z = {z!s:7} norm {norm:16.10f}, relative error {abs(norm / known - 1):.0e}")

grid = fs.pseudospectra(half, np.linspace(-2, 12, 60), np.linspace(-7, 7, 60), **setting)
grid.plot().set_title("ε-pseudospectra of the half derivative")
plt.show()
