"""PCA as a residual generator. With lags it is dynamic PCA, whose relations are difference equations."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fdi.learned.pca import Pca, PiecewisePca, fit_pca, fit_piecewise
from fdi.learned.stored import Stored
from fdi.model import Array


class Components(Stored):
    """Splits a window in two vectors, whose squared lengths are T² and Q."""

    kind: Literal["pca"] = "pca"
    lags: int = Field(ge=0)
    model: PiecewisePca

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.model.pieces[0].mean.size % (self.lags + 1):
            raise ValueError("the model must hold every signal once for each lag")
        return self

    @property
    def window(self) -> tuple[int, ...]:
        return self.lags + 1, self.model.pieces[0].mean.size // (self.lags + 1)

    @property
    def channels(self) -> int:
        return 2

    def residuals(self, windows: Array) -> Array:
        x = windows.reshape(len(windows), -1)
        return np.array([_parts(piece, x) for piece in self.model.pieces])[self.model.region(x), np.arange(len(x))]


def _parts(pca: Pca, x: Array) -> Array:
    """Both lie along the signals' own axes, so that those of different pieces can be averaged and compared."""
    kept, rest = np.split(pca.vectors, [pca.components])
    principal = ((x - pca.mean) / pca.scale) @ kept.T / pca.variances[: pca.components] ** 0.5
    return np.hstack([principal @ kept, pca.residuals(x) @ rest])


def fit_components(windows: Array, regions: int, components: int) -> Components:
    return Components(
        lags=windows.shape[1] - 1, model=fit_piecewise(windows.reshape(len(windows), -1), regions, components)
    )


def components_for(windows: Array, inputs: int) -> int:
    """With lags, each output obeys one difference equation a lag. If no inputs are named, the widest gap between the
    eigenvalues tells how many there are."""
    count, rows, m = windows.shape
    pca = fit_pca(windows.reshape(count, -1))
    if rows == 1:
        return pca.components
    if inputs:
        return rows * m - (rows - 1) * (m - inputs)
    return m + int(np.argmin(np.diff(np.log(pca.variances[m - 1 :]))))
