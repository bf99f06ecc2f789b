"""The paper's fractional Airy equation ε i^(3/2) D^(3/2) u = x u, with u(-1) = 0 and u(1) = 1.

Run `python airy.py 1e-6` for the paper's figure, which takes some 32,000 terms.
"""

import sys

import matplotlib.pyplot as plt

import fracspec as fs

# u(1/2), from the power series in sqrt(1 + x) with up to 15,000 digits.
SERIES = {
    1: 0.9876896201117517 + 0.15315131392756406j,
    1e-2: -0.9536295148006774 + 0.6597814853241588j,
    1e-4: -0.730619479462697 + 0.8521513710488512j,
    1e-6: 0.6842476708856052 + 0.8897901284169766j,
}

epsilon = float(sys.argv[1]) if len(sys.argv) > 1 else 1e-4
airy = epsilon * 1j**1.5 * fs.RiemannLiouville(1.5) - fs.Multiply(lambda x: x)
# A small ε makes the problem ill-conditioned, and an AccuracyWarning says how many digits that costs.
u = fs.solve(airy, 0, conditions={fs.At(-1): 0, fs.At(1): 1})

print(f"{len(u.coefficients)} terms, estimated error {u.error:.1e}")
if epsilon in SERIES:
    print(f"error at x = 1/2: {abs(u(0.5) - SERIES[epsilon]):.1e}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), width_ratios=[2, 1], layout="constrained")
u.plot(left, linewidth=0.6, linestyle="-")
u.plot_convergence(right)
plt.show()
