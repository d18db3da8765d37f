"""The Frank-Wolfe methods against CVXPY, finite differences and plain NumPy."""

import json
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy.optimize import minimize_scalar

import graphmatch_spark as gm
from graphmatch_spark import optimize
from graphmatch_spark.optimize.frankwolfe.designs import OptimalDesign
from graphmatch_spark.optimize.frankwolfe.mixtures import AdaBoost, LeastSquares
from tests.helpers import seeds

X = np.random.default_rng(0).random((120, 5))
X[7], X[9] = 0, X[8]
TARGET, LABELS = np.array([1.2, 0.1, 0.9, -0.3, 0.5]), np.array([1.0, -1, 1, 1, -1])
SOLVERS = {
    "D": lambda rows, **options: optimize.optimal_design(rows, "D", **options),
    "A": lambda rows, **options: optimize.optimal_design(rows, "A", **options),
    "hull": lambda rows, **options: optimize.convex_approximation(rows, TARGET, **options),
    "boost": lambda rows, **options: optimize.adaboost(rows, LABELS, 3, **options),
    "lasso": lambda rows, **options: optimize.lasso(rows, TARGET, 0.8, **options),
}


def objective(name, weights):
    if name in "DA":
        moment = X.T @ cp.diag(weights) @ X
        return -cp.log_det(moment) if name == "D" else cp.tr_inv(moment)
    if name == "boost":
        return cp.log_sum_exp(-3 * cp.multiply(LABELS, weights @ X))
    return cp.sum_squares(weights @ X - TARGET)


@pytest.fixture(scope="module", params=SOLVERS)
def case(request):
    name, weights = request.param, cp.Variable(len(X))
    rules = [cp.norm1(weights) <= 0.8] if name == "lasso" else [weights >= 0, cp.sum(weights) == 1]
    return name, cp.Problem(cp.Minimize(objective(name, weights)), rules).solve("CLARABEL")


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 1e-7},
        {"max_iter": 3},
        {"variant": "plain", "tol": 0.01},
        {"variant": "plain", "step": "fixed", "tol": 0.02},
        {"variant": "sampled", "share": 0.2, "tol": 0.02},
        {"variant": "smoothed", "share": 0.5, "tol": 0.05},
    ],
    ids=str,
)
def test_the_interval_holds_cvxpy_s_optimum(case, options):
    (name, optimum), result = case, SOLVERS[case[0]](X, **{"max_iter": 100_000} | options)
    assert result.status == "optimal" or (result.status, result.iterations) == ("iteration_limit", 3)
    assert result.lower_bound - 1e-5 <= optimum <= result.value + 1e-5
    assert result.value == pytest.approx(objective(name, cp.Constant(result.weights)).value)
    assert np.abs(result.weights).sum() <= (0.8 if name == "lasso" else 1) + 1e-9
    assert name == "lasso" or (result.weights.min() >= 0 and result.weights.sum() == pytest.approx(1))


@pytest.mark.parametrize(("criterion", "optimum"), [("D", 38.26252), ("A", 157.0103)])
def test_the_reference_designs(criterion, optimum):
    rows = np.random.default_rng(0).random((5000, 20))
    rough, tight = (optimize.optimal_design(rows, criterion, tol) for tol in (1e-3, 1e-8))
    assert rough.lower_bound <= optimum <= rough.value
    assert (tight.lower_bound, tight.value) == pytest.approx((optimum, optimum), rel=4e-7)


@pytest.mark.parametrize(
    "problem",
    [OptimalDesign("D"), OptimalDesign("A"), LeastSquares(TARGET), AdaBoost(LABELS, 3)],
    ids=["D", "A", "hull", "boost"],
)
@given(seeds)
def test_gradients_updates_and_line_searches(problem, seed):
    random = np.random.default_rng(seed)
    weights, row = random.dirichlet(np.ones(12)), int(random.integers(12))
    rows, corner = X[:12], np.eye(12)[row]
    h, least = problem.summary(rows, weights), -weights[row] / (1 - weights[row])

    def along(gamma):
        return problem.value(problem.summary(rows, (1 - gamma) * weights + gamma * corner))

    slope = problem.gradient(h, rows, weights) @ (corner - weights)
    assert slope == pytest.approx((along(1e-6) - along(-1e-6)) / 2e-6, rel=1e-4, abs=1e-6)
    ends = (0.0, 0.999) if slope < 0 else (least, 0.0)
    gamma = problem.line_search(h, rows[row], weights[row], *ends)
    assert problem.value(problem.update(h, rows[row], weights[row], gamma)) == pytest.approx(along(gamma))
    assert along(gamma) <= minimize_scalar(along, bounds=ends).fun + 1e-9


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_plain_steps_are_the_thesis_s(criterion):
    weights = np.full(len(X), 1 / len(X))
    for k in range(1, 41):
        inverse = np.linalg.matrix_power(np.linalg.inv((X.T * weights) @ X), 1 + (criterion == "A"))
        weights = weights + 2 / (k + 2) * (np.eye(len(X))[((X @ inverse) * X).sum(axis=1).argmax()] - weights)
    found = optimize.optimal_design(X, criterion, variant="plain", step="fixed", max_iter=40)
    np.testing.assert_allclose(found.weights, weights)


class Ridged:
    """Its gradient depends on the row's own weight: ‖Xᵀθ − target‖² + Σθ²."""

    def summary(self, rows, weights):
        return weights @ rows, weights @ weights

    def gradient(self, h, rows, weights):
        return 2 * rows @ (h[0] - TARGET) + 2 * weights

    def update(self, h, x, weight, gamma):
        return (1 - gamma) * h[0] + gamma * x, (1 - gamma) ** 2 * h[1] + 2 * gamma * (1 - gamma) * weight + gamma**2

    def value(self, h):
        return ((h[0] - TARGET) ** 2).sum() + h[1]


@pytest.mark.parametrize("variant", ["away", "plain"])
def test_a_problem_of_one_s_own(variant):
    weights = cp.Variable(len(X), nonneg=True)
    optimum = cp.Problem(
        cp.Minimize(objective("hull", weights) + cp.sum_squares(weights)), [cp.sum(weights) == 1]
    ).solve()
    result = optimize.frank_wolfe(Ridged(), X, 0.01, variant=variant)
    assert result.status == "optimal"
    assert result.lower_bound - 1e-6 <= optimum <= result.value + 1e-6


def test_awkward_rows():
    inside = optimize.convex_approximation(X, X.mean(axis=0))
    assert (inside.status, inside.lower_bound, inside.value < 1e-9) == ("optimal", 0, True)
    for criterion in "DA":
        assert optimize.optimal_design([[1], [-3], [0]], criterion).weights == pytest.approx([0, 1, 0])
    lopsided = np.vstack(
        (np.tile([[9.0, 0, 0]], (900, 1)), np.tile([[0, 1e-9, 0]], (900, 1)), np.tile([[1, 0, 1e9]], (2000, 1)))
    )
    assert optimize.optimal_design(lopsided).value == pytest.approx(-np.log(81 / 27), abs=0.01)
    assert optimize.optimal_design(X, tol=0).status in ("precision_limit", "optimal")


@pytest.mark.parametrize("criterion", ["D", "A"])
@pytest.mark.parametrize("k", [3, 5, 12])
def test_rounding_against_all_subsets(criterion, k):
    rows, design = X[:12, :3], OptimalDesign(criterion)
    values = {
        some: design.value(design.summary(rows[list(some)], np.full(k, 1 / k))) for some in combinations(range(12), k)
    }
    found = optimize.optimal_design(rows, criterion, 1e-9, k=k)
    value = values[tuple(found.rows)]
    assert value <= min(values.values()) + 0.05 * abs(value)
    assert found.efficiency == pytest.approx(
        found.value / value if criterion == "A" else np.exp((found.value - value) / 3)
    )


@pytest.mark.parametrize("variant", ["away", "sampled"])
def test_resuming(tmp_path, variant):
    options = {"variant": variant, "share": 0.3, "checkpoint": tmp_path, "tol": 0.01}
    first = optimize.optimal_design(X, max_iter=10, **options)
    with pytest.raises(gm.InputError, match="other graphs or options"):
        optimize.optimal_design(X[::-1], resume=True, **options)
    assert optimize.optimal_design(X, "A", **options).status == "optimal"
    rest = optimize.optimal_design(X, resume=True, **options)
    (resumed,) = (note for note in rest.notes if note.code == "resumed")
    assert (rest.status, "iteration 10" in resumed) == ("optimal", True)
    assert rest.history[: len(first.history)] == first.history
    assert not list(tmp_path.glob("*.npz"))


def test_an_interrupted_run_has_bounds():
    def interrupt(_):
        raise KeyboardInterrupt

    stopped, done = optimize.optimal_design(X, progress=interrupt), optimize.optimal_design(X)
    assert (stopped.status, optimize.optimal_design(X, time_limit=0).status) == ("interrupted", "time_limit")
    assert stopped.lower_bound < done.lower_bound <= done.value < stopped.value


FRAME = pd.DataFrame(X)
WRITERS = {
    "npy": lambda path: np.save(path, X),
    "txt": lambda path: np.savetxt(path, X),
    "csv": FRAME.to_csv,
    "plain.csv": lambda path: FRAME.to_csv(path, index=False),
    "named.tsv.gz": lambda path: FRAME.add_prefix("x").rename(index="r{}".format).to_csv(path, sep="\t"),
    "brackets": lambda path: path.write_text("\n".join(map(str, X.tolist()))),
    "parquet": FRAME.add_prefix("x").to_parquet,
    "lists.parquet": pd.DataFrame({"row": X.tolist()}).to_parquet,
}


@pytest.mark.parametrize("ending", WRITERS)
def test_rows_from_a_file(tmp_path, ending):
    WRITERS[ending](path := tmp_path / f"rows.{ending}")
    np.testing.assert_allclose(optimize.optimal_design(path).weights, optimize.optimal_design(FRAME).weights, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: optimize.optimal_design(np.column_stack((X, X[:, 0] + X[:, 1]))),
            "6 columns but, up to rounding, rank 5",
        ),
        (lambda: optimize.optimal_design(X[:3]), "rank 3"),
        (lambda: optimize.optimal_design(np.where(X[4, 2] == X, np.nan, X)), r"NaN or infinite value at \(4, 2\)"),
        (lambda: optimize.optimal_design(X * 1e200), "rescale"),
        (lambda: optimize.optimal_design(X[0]), "must be a matrix"),
        (lambda: optimize.optimal_design(X, "E"), "unknown criterion"),
        (lambda: optimize.optimal_design(X, k=4), "k must be from the 5 columns"),
        (lambda: optimize.optimal_design(X, step="fixed"), "need the exact step"),
        (lambda: optimize.convex_approximation(X, [1, 2]), "2 numbers, but X has 5 columns"),
        (lambda: optimize.lasso(X.T, TARGET, 1), "transpose it"),
        (lambda: optimize.lasso(X, TARGET, 0), "radius must be"),
        (lambda: optimize.adaboost(X, [1, 0, 1, 1, 0]), "number 1 is 0"),
        (lambda: optimize.frank_wolfe(len, X), "an object with the methods"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()


def test_a_spreadsheet_s_error_is_not_a_comment(write):
    with pytest.raises(gm.InputError, match="line 3: the spreadsheet's error '#DIV/0!'"):
        optimize.optimal_design(write("rows.csv", "x,y\n1,2\n#DIV/0!,3\n4,1\n"))


def test_commands_jobs_sweeps_and_reports(cli, write, tmp_path):
    np.savetxt(rows := tmp_path / "rows.txt", X)
    target, labels = write("target.csv", "p\n" + "\n".join(map(str, TARGET))), write("labels.csv", "1,-1,1,1,-1\n")
    commands = {
        "A": ("design", rows, "--criterion", "A", "-k", 6),
        "hull": ("hull", rows, target),
        "boost": ("boost", rows, labels, "--alpha", 3),
        "lasso": ("lasso", rows, target, "--radius", 0.8),
    }
    for name, command in commands.items():
        status, printed, _ = cli("optimize", *command, "--out", tmp_path / name)
        record = json.loads(cli("optimize", *command, "--json")[1])
        assert (status, "holds the optimum" in printed, record["value"]) == (0, True, SOLVERS[name](X).value)
        assert cli("report", tmp_path / name)[0] == 0
        assert f"uses {len(record['weights'])} of 120 rows" in (tmp_path / name / "report.html").read_text()
    status, printed, _ = cli("optimize", "design", rows, "--max-iter", 1, "--json")
    assert (status, json.loads(printed)["status"], json.loads(printed)["iterations"]) == (3, "iteration_limit", 1)
    job = write("job.toml", 'command = "optimize boost"\nrows = "rows.txt"\nlabels = "labels.csv"\nalpha = 3')
    assert json.loads(cli("run", job, "--json")[1])["value"] == SOLVERS["boost"](X).value
    sweep = "tol = 0.1\nmax_iter = 50\n[generate]\nwidth = 4\n"
    sweep += '[grid]\ncommand = ["design", "hull", "boost", "lasso"]\ncount = [50, 200]'
    status, printed, _ = cli("sweep", write("sweep.toml", sweep), "--out", tmp_path / "sweep", "--json")
    assert (status, sum("value" in line for line in json.loads(printed)["summary"])) == (0, 8)
    assert (tmp_path / "sweep/traces.png").exists()


@pytest.mark.spark
@pytest.mark.parametrize(("name", "variant"), [("A", "plain"), ("lasso", "plain"), ("hull", "smoothed"), ("D", "away")])
def test_spark_picks_the_same_rows(spark, name, variant):
    options = {"variant": variant, "max_iter": 5 if variant != "away" else 100, "share": 0.3}
    on_spark = SOLVERS[name](X, engine="spark", partitions=3, **options)
    assert on_spark.engine == "spark"
    np.testing.assert_allclose(on_spark.weights, SOLVERS[name](X, **options).weights, atol=1e-9)


@pytest.mark.spark
@pytest.mark.smoke
def test_a_dataframe_stays_on_the_executors(spark):
    frame = spark.createDataFrame([(row[0], row[1:]) for row in X.tolist()], "first double, rest array<double>")
    found = optimize.optimal_design(frame)
    assert (found.engine, found.value) == ("spark", pytest.approx(optimize.optimal_design(X).value))
    with pytest.raises(gm.InputError, match="NaN or infinite value in row 1"):
        optimize.optimal_design(spark.createDataFrame([(1.0,), (None,)], "x double"))
