"""Times glum on one workload, from a data frame to a fit, for glum_seconds() in peers.R.

    python time-glum.py FOLDER

FOLDER has the `model`, as lines of "key: value", and the data's columns as doubles. This prints the
median seconds and the deviance of the fastest settings that reach the model's deviance.
"""

import itertools
import statistics
import sys
import time
import warnings
from pathlib import Path

import glum
import numpy as np
import pandas as pd
from scipy import special

ROUNDS = 5
SOLVERS = ["irls-ls", "lbfgs"]
# glum's default, and then tighter ones in case it stops short.
TOLERANCES = [1e-4, 1e-6, 1e-8]


class ProbitLink(glum.Link):
    """glum has none of its own."""

    def link(self, mu):
        return special.ndtri(mu)

    def derivative(self, mu):
        return 1 / self.inverse_derivative(special.ndtri(mu))

    def inverse(self, lin_pred):
        return np.clip(special.ndtr(lin_pred), 1e-15, 1 - 1e-15)

    def inverse_derivative(self, lin_pred):
        return np.exp(-0.5 * lin_pred**2) / np.sqrt(2 * np.pi)

    def inverse_derivative2(self, lin_pred):
        return -lin_pred * self.inverse_derivative(lin_pred)


def read_workload(folder):
    lines = (folder / "model").read_text().splitlines()
    model = {key: value.split() for key, _, value in (line.partition(":") for line in lines)}
    columns = {name: np.fromfile(folder / f"column-{name}") for name in model["columns"]}
    for name in model["factors"]:
        columns[name] = pd.Categorical.from_codes(
            columns[name].astype(int) - 1, range(int(columns[name].max()))
        )
    return model, pd.DataFrame(columns)


def predictors(data, terms):
    """A data frame of the terms. An interaction is of two variables, beside their own terms."""
    if set(terms) <= set(data.columns):
        return data[terms]
    columns = {}
    for term in terms:
        parts = [data[name] if name in data else data.eval(name) for name in term.split(":")]
        if len(parts) == 1:
            columns[term] = parts[0]
            continue
        first, second = (pd.get_dummies(x.to_frame(), drop_first=True) for x in parts)
        for a, b in itertools.product(first, second):
            columns[f"{a}:{b}"] = first[a].astype(float) * second[b]
    return pd.DataFrame(columns)


def fit(model, data, by_formula, solver, tolerance):
    """The fit, and the arguments with which it predicts its own rows."""
    if model["incomplete"]:
        data = data.dropna()
    link = model["link"][0]
    regressor = glum.GeneralizedLinearRegressor(
        alpha=0,
        family=model["family"][0],
        link=ProbitLink() if link == "probit" else link,
        solver=solver,
        gradient_tol=tolerance,
        max_iter=1000,
        drop_first=True,
        formula=" + ".join(model["terms"]) if by_formula else None,
    )
    rows = {
        "X": data if by_formula else predictors(data, model["terms"]),
        "offset": data.eval(model["offset"][0]).to_numpy() if model["offset"] else None,
    }
    y = data[model["response"][0]].to_numpy()
    return regressor.fit(y=y, **rows), rows, y


def timed(model, data, settings):
    start = time.perf_counter()
    for _ in range(int(model["fits"][0])):
        regressor, rows, y = fit(model, data, *settings)
    seconds = time.perf_counter() - start
    return seconds, regressor.family_instance.deviance(y, regressor.predict(**rows))


def main(folder):
    warnings.simplefilter("ignore")
    model, data = read_workload(folder)
    target = float(model["deviance"][0])
    timed(model | {"fits": ["1"]}, data, (False, SOLVERS[0], TOLERANCES[0]))
    reached = {}
    for by_formula, solver in itertools.product([False, True], SOLVERS):
        for tolerance in TOLERANCES:
            seconds, deviance = timed(model, data, (by_formula, solver, tolerance))
            if abs(deviance / target - 1) < 1e-6:
                reached[by_formula, solver, tolerance] = seconds
                break
            if seconds > min(reached.values(), default=np.inf):
                break
    if not reached:
        sys.exit(f"glum's deviance is {deviance}, and ours {target}")
    best = min(reached, key=reached.get)
    print("glum's best settings (formula, solver, tolerance):", *best, file=sys.stderr)
    runs = [timed(model, data, best) for _ in range(ROUNDS)]
    print(statistics.median(seconds for seconds, _ in runs), runs[0][1], sep="\n")


main(Path(sys.argv[1]))
