"""Ridge NNLS in its dual, which has 2M − 1 unknowns however many cells there are.

The minimiser of ‖Aμ − b‖² + ε‖μ‖² over μ ≥ 0 is μ = (Aᵀy)₊, where y minimises the convex and piecewise
quadratic φ(y) = ε‖y‖²/2 + ‖(Aᵀy)₊‖²/2 − bᵀy.
"""

import numpy as np

MAX_STEPS = 100


def solve_dual(matrix: np.ndarray, b: np.ndarray, epsilon: float) -> tuple[np.ndarray, bool]:
    """μ (G,), and whether it is optimal."""
    # Newton's method is slow on a small ε from afar, so ε comes down from the scale of AAᵀ in steps of 10.
    scale = matrix.shape[1] * (matrix[0, 0] ** 2)
    dual, optimal = b / scale, False
    for stage in range(int(np.clip(np.log10(scale / epsilon) - 1, 0, 16)), -1, -1):
        dual, optimal = _newton(matrix, b, epsilon * 10.0**stage, dual)
    return np.maximum(dual @ matrix, 0.0), optimal


def _newton(matrix: np.ndarray, b: np.ndarray, epsilon: float, dual: np.ndarray) -> tuple[np.ndarray, bool]:
    def objective(y: np.ndarray) -> float:
        power = np.maximum(y @ matrix, 0.0)
        return float(epsilon * y @ y + power @ power - 2 * b @ y) / 2

    for _ in range(MAX_STEPS):
        support = dual @ matrix > 0
        columns = matrix[:, support]
        hessian = columns @ columns.T + epsilon * np.eye(len(b))
        gradient = hessian @ dual - b
        if np.linalg.norm(gradient) <= 1e-10 * np.linalg.norm(b):
            return dual, True
        try:
            step = -np.linalg.solve(hessian, gradient)
        except np.linalg.LinAlgError:  # ε is lost in rounding
            break
        # Within one quadratic piece the full step is exact, though rounding may hide its gain.
        if not np.array_equal((dual + step) @ matrix > 0, support):
            start = objective(dual)
            for _ in range(40):
                if objective(dual + step) <= start + 1e-4 * gradient @ step:
                    break
                step /= 2
        dual = dual + step
    return dual, False
