"""Linear least squares over a chain of states and a few constants, in time proportional to the chain's length."""

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import lsq_linear

from fdi.model import Array


class Chain:
    """min Σ_k |r_k + A_k s_(k-1) + B_k s_k + G_k c|² + |anchors s_k|² + |c0 + c|² over states s and constants c.

    Shapes: A and B (knots, rows, states), G (knots, rows, constants), r (knots, rows, cases); A_0 is zero. The states'
    normal matrix is block tridiagonal, so a banded Cholesky factor eliminates them, which is a Kalman smoother in
    information form. What remains, the Schur complement `information`, is the inverse covariance of the constants.
    Below, J is the derivative of all residuals by all states, which A, B and the anchors make up.
    """

    def __init__(self, before: Array, here: Array, constants: Array, anchors: Array) -> None:
        self._before = before  # A
        self._here = here  # B
        self._constants = constants  # G
        self._flat = constants.reshape(-1, constants.shape[2])
        self._factor = cholesky_banded(self._bands(anchors), lower=True, check_finite=False)  # L Lᵀ = JᵀJ
        self._coupling = self._forward(constants)  # W = L⁻¹ Jᵀ G
        schur = self._flat.T @ self._flat - self._coupling.T @ self._coupling  # GᵀG - WᵀW
        values, vectors = np.linalg.eigh(schur)
        values = np.maximum(values, 0) + 1  # rounding can leave it slightly indefinite; the 1 is the prior's
        self.information = (vectors * values) @ vectors.T

    def constants_step(self, residuals: Array, start: Array, slope: Array, bounds: Array, damping: float) -> Array:
        """The best c for one case, with c0 = start, 2 slope·c added to the cost, and c0 + c within the bounds."""
        gradient = self.gradient(residuals[..., None])[:, 0] + start + slope
        root = np.linalg.cholesky(self.information + damping * np.eye(len(start)))
        target = -np.linalg.solve(root, gradient)
        return lsq_linear(root.T, target, tuple(bounds - start), method="bvls").x

    def states_step(self, residuals: Array, constants: Array | None = None) -> Array:
        """The best s (knots, states) for one case and a given c."""
        if constants is not None:
            residuals = residuals + self._constants @ constants
        return self._states(residuals[..., None])[..., 0]

    def leftover(self, residuals: Array, starts: Array) -> Array:
        """What the best unbounded s and c leave of each case's residuals."""
        step = np.linalg.solve(self.information, self.gradient(residuals) + starts)
        return self._absorbed(residuals - self._constants @ step)

    def gradient(self, residuals: Array) -> Array:
        """(constants, cases): Gᵀr - Wᵀ L⁻¹ Jᵀ r, half the slope of the data's cost by c, with the states following."""
        direct = self._flat.T @ residuals.reshape(-1, residuals.shape[2])
        return direct - self._coupling.T @ self._forward(residuals)

    def overconfidence(self, residuals: Array, blocks: int) -> float:
        """By what factor the fit overstates what the data say of the constants: about 1 if the residuals are white.

        With g_b and H_b the gradient and the information of a block of knots, and H that of all, the cost of
        predicting each block from the others exceeds that of fitting it by Σ g_bᵀ (H - H_b)⁻¹ g_b. For white
        residuals this has the mean Σ tr H⁻¹ H_b, the effective number of constants (Stone, 1977).
        """
        slopes = self._absorbed(self._constants)
        left = self._absorbed(residuals[..., None])
        excess = 0.0
        for knots in np.array_split(np.arange(len(slopes)), blocks):
            block = slopes[knots].reshape(-1, slopes.shape[2])
            gradient = block.T @ left[knots].ravel()
            rest = self.information - block.T @ block + 1e-6 * np.eye(len(gradient))
            excess += float(gradient @ np.linalg.solve(rest, gradient))
        effective = len(self.information) - np.trace(np.linalg.inv(self.information))
        return float(excess / max(1.0, effective))

    def _absorbed(self, residuals: Array) -> Array:
        """What the best states leave of each case's residuals."""
        states = self._states(residuals)
        return residuals + self._here @ states + self._before @ np.roll(states, 1, axis=0)

    def _states(self, residuals: Array) -> Array:
        """(knots, states, cases): -(JᵀJ)⁻¹ Jᵀ r."""
        states = dtbtrs(self._factor, self._forward(residuals), uplo="L", trans="T")[0]
        return -states.reshape(len(residuals), -1, residuals.shape[2])

    def _forward(self, columns: Array) -> Array:
        """(knots · states, columns): L⁻¹ Jᵀ columns."""
        projected = self._here.mT @ columns
        projected[:-1] += self._before[1:].mT @ columns[1:]
        return dtbtrs(self._factor, projected.reshape(-1, columns.shape[2]), uplo="L")[0]

    def _bands(self, anchors: Array) -> Array:
        """JᵀJ in LAPACK's lower banded form."""
        knots, _, size = self._here.shape
        blocks = np.zeros((knots, 3 * size, size))  # each block column, from the diagonal down
        blocks[:, :size] = self._here.mT @ self._here + np.diag(anchors**2)
        blocks[:-1, :size] += self._before[1:].mT @ self._before[1:]
        blocks[:-1, size : 2 * size] = self._here[1:].mT @ self._before[1:]
        column = np.arange(size)[:, None]
        rows = column + np.arange(2 * size)
        return blocks[:, rows, column].reshape(knots * size, 2 * size).T
