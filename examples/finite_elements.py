"""Subdiffusion on an L-shaped region, with scikit-fem in space: D^(1/2) u = Δu, from u = 1.

The boundary is held at 0. Its rows are algebraic equations, with zeros in the mass matrix.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg
import skfem
from scipy.special import erfcx
from skfem.models.poisson import laplace, mass

import fracspec as fs

mesh = skfem.MeshTri.init_lshaped().refined(4)
basis = skfem.Basis(mesh, skfem.ElementTriP1())
boundary = basis.get_dofs().all()
stiffness = skfem.enforce(laplace.assemble(basis), D=boundary)
weights = skfem.enforce(mass.assemble(basis), D=boundary, diag=0)
start = np.ones(basis.N)
start[boundary] = 0

times = [1e-4, 1e-2, 1]
result = fs.solve_ivp(
    lambda t, u: -(stiffness @ u), (0, 1), start, 0.5, mass=weights, jac=-stiffness, rtol=1e-5, t_eval=times
)

# At this size, the same discrete problem can also be solved by its eigenvectors.
inner = basis.complement_dofs(boundary)
inner_stiffness, inner_weights = (matrix[inner][:, inner].toarray() for matrix in (stiffness, weights))
rates, modes = scipy.linalg.eigh(inner_stiffness, inner_weights)
exact = modes * (modes.T @ inner_weights @ start[inner]) @ erfcx(np.outer(rates, np.sqrt(times)))
print(f"{basis.N} unknowns, {len(result.sol.ts) - 1} steps, {result.nlu} factorisations")
print(f"error against the eigenvectors: {abs(result.y[inner] - exact).max():.1e}")

figure, axes = plt.subplots(1, len(times), figsize=(11, 3), layout="constrained")
for ax, time, u in zip(axes, times, result.y.T):
    figure.colorbar(ax.tripcolor(*mesh.p, mesh.t.T, u, shading="gouraud"))
    ax.set(title=f"t = {time:g}", aspect="equal")
plt.show()
