"""OR-Tools PDLP on the linear program for p = 1, in an environment of its own: pdlp.py A.npz B.npz TOL LIMIT."""

import json
import sys
import time

import numpy as np
import scipy.sparse as sp
from ortools.pdlp import solvers_pb2
from ortools.pdlp.python import pdlp


def main() -> None:
    a, b = sp.load_npz(sys.argv[1]), sp.load_npz(sys.argv[2])
    n = a.shape[0]
    one, ones, slack = sp.eye_array(n), np.ones((1, n)), sp.eye_array(n * n)
    rows = [
        [sp.kron(a, one) - sp.kron(one, b.T), -slack, slack],
        [sp.kron(one, ones), None, None],
        [sp.kron(ones, one), None, None],
    ]
    program = pdlp.QuadraticProgram()
    constraints = sp.csc_matrix(sp.block_array(rows))
    constraints.eliminate_zeros()
    program.constraint_matrix = constraints
    program.objective_vector = np.r_[np.zeros(n * n), np.ones(2 * n * n)]
    program.constraint_lower_bounds = program.constraint_upper_bounds = np.r_[np.zeros(n * n), np.ones(2 * n)]
    program.variable_lower_bounds, program.variable_upper_bounds = np.zeros(3 * n * n), np.full(3 * n * n, np.inf)
    parameters = solvers_pb2.PrimalDualHybridGradientParams(num_threads=2)
    criteria = parameters.termination_criteria
    criteria.simple_optimality_criteria.eps_optimal_relative = float(sys.argv[3])
    criteria.simple_optimality_criteria.eps_optimal_absolute = 1e-6
    criteria.time_sec_limit = float(sys.argv[4])
    began = time.perf_counter()
    result = pdlp.primal_dual_hybrid_gradient(program, parameters)
    seconds = time.perf_counter() - began
    solved = result.solve_log.termination_reason == 1
    print(json.dumps({"seconds": seconds, "value": result.primal_solution[n * n :].sum() if solved else None}))


if __name__ == "__main__":
    main()
