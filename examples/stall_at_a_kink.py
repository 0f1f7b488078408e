"""Draws the paths of L-BFGS-B and of `auto` on the l1 Rosenbrock function, as kink.png."""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

from scipy_dc import auto


def objective(x):
    return abs(x[0] - 1) + 10 * abs(x[1] - abs(x[0]))


def subgradient(x):
    side = 10 * np.sign(x[1] - abs(x[0]))
    return np.array([np.sign(x[0] - 1) - side * np.sign(x[0]), side])


figure = Figure(figsize=(7, 3.4), layout="constrained")
axes = figure.subplots()
grid = np.meshgrid(np.linspace(-1.6, 1.6, 400), np.linspace(-0.2, 1.7, 400))
axes.contourf(*grid, np.log1p(objective(grid)), 20, cmap="Greys", alpha=0.6)
for name, method, colour in (("auto", auto, "tab:blue"), ("L-BFGS-B", "L-BFGS-B", "tab:red")):
    path = [np.array([-1.2, 0.6])]
    result = minimize(objective, path[0], jac=subgradient, method=method, callback=path.append)
    label = f"{name}: f = {result.fun:.2f}, success={result.success}"
    axes.plot(*np.transpose(path), ".-", color=colour, label=label)
    axes.plot(*result.x, "*", color=colour, markersize=14)
    print(label)
axes.set_title("f(x, y) = |x - 1| + 10 |y - |x||")
axes.legend(loc="upper center")
figure.savefig("kink.png", dpi=100)
