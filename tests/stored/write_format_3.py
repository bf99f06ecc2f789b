"""Run with version 1.0.0 installed, this script wrote format_3.pickle."""

import pickle
from pathlib import Path

import numpy as np

import fracspec as fs

if __name__ == "__main__":
    s, (u, v) = fs.Transfer.s, fs.unknowns(2)
    slab = {"domain": (0, np.pi), "conditions": [fs.At(0), fs.At(np.pi)], "rtol": 1e-6}
    stored = {
        "operator": fs.Caputo(0.5) @ u - 2 * v,
        "evolutions": [
            fs.solve_pde(fs.Derivative(2), (0, 1), np.sin, 0.5, source=source, **slab)
            for source in (None, lambda t, x, u: 0)
        ],
        "transfer": np.exp(-0.25 * s) / (1 + np.sqrt(s)),
        "solver": fs.factorized(fs.Caputo(0.5) + 1, domain=(0, 1), conditions=[fs.At(0)]),
        "ivp": fs.solve_ivp(lambda t, y: -y, (0, 1), [1], 0.5, t_eval=[1], sensitivity=["y0"]),
    }
    Path(__file__).with_name("format_3.pickle").write_bytes(pickle.dumps(stored, protocol=4))
