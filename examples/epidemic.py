"""An SIR epidemic with memory: Caputo derivatives of order α in place of the ordinary ones."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.integrate

import fracspec as fs


def sir(t, y, infection, recovery):
    susceptible, infected, _ = y
    new_cases = infection * susceptible * infected
    return [-new_cases, new_cases - recovery * infected, recovery * infected]


start, rates, days = [0.99, 0.01, 0], (0.5, 0.1), np.linspace(0, 150, 601)
for order in [1, 0.9, 0.7]:
    result = fs.solve_ivp(sir, (0, 150), start, order, args=rates, t_eval=days)
    infected = result.y[1]
    print(f"order {order}: {infected.max():.1%} infected on day {days[infected.argmax()]:.0f}")
    if order == 1:
        classical = scipy.integrate.solve_ivp(
            sir, (0, 150), start, "DOP853", t_eval=days, args=rates, rtol=1e-13, atol=1e-15
        )
        print(f"    error against SciPy's DOP853: {abs(result.y - classical.y).max():.1e}")
    plt.plot(days, infected, label=f"α = {order}")

plt.gca().set(xlabel="day", ylabel="share infected")
plt.legend()
plt.show()
