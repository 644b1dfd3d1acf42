"""How large a sudden, constant fault must be to stand out from noise and model error, and from the other faults.

A Kalman filter on the linearised plant has the model's errors as extra states. The faults' traces in its innovations
give their information matrix. A fault is detectable at 6 standard deviations. It looks like another if that one, at its
best size, leaves less than 3 unexplained. This is judged at a plain size, or twice the smallest if that is more, and
can hold one way only.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fdi.model import Array, Model
from fdi.numerics import kalman
from fdi.numerics.jacobians import Jacobians, Lineariser, spans
from fdi.numerics.linear import discretise

DETECT = 6.0  # standard deviations: room for a search over faults and onsets without false alarms
SEPARATE = 3.0  # and between two faults, of which one is known to be there
START_ERROR = 0.1  # of a state's range


class Trial:
    """A plant on a healthy course (states, inputs), one row every `dt`, in which a fault begins halfway.

    The model's errors lie along the faults, as extra states of a Kalman filter. A fault of size s adds s g_k to the
    innovations, whose covariance is S_k, so all that the data hold of the faults is G = Σ g_kᵀ S_k⁻¹ g_k (Willsky and
    Jones). Feedback doesn't change G, since the commands are known. `flutter` is white noise along each fault.
    """

    def __init__(self, model: Model, states: Array, inputs: Array, dt: float, flutter: Array) -> None:
        self._model = model
        self._dt = dt
        linearise = Lineariser(model)
        self._steps = [self._augmented(linearise(x, u), flutter) for x, u in zip(states, inputs, strict=True)]

    def information(self, outputs: Sequence[int]) -> Array:
        """G (faults, faults) for the faults in their plain sizes, with only these outputs read."""
        model = self._model
        read = list(outputs)
        faults = len(model.faults)
        R = np.diag(model.noise[read] ** 2 * model.sample_time / self._dt)
        P = np.diag(np.append(START_ERROR * spans(model.state_range), model.uncertainty / model.fault_scale) ** 2)
        error = np.zeros((len(P), faults))  # of the filter's estimate, for each fault
        G = np.zeros((faults, faults))
        for k, (F, Q, H) in enumerate(self._steps):
            if k == len(self._steps) // 2:
                error[-faults:] = np.eye(faults)
            error = F @ error
            g = H[read] @ error
            K, P, S = kalman.update(kalman.predict(P, F, Q), H[read], R)
            G += g.T @ np.linalg.solve(S, g)
            error = error - K @ g
        return G

    def _augmented(self, jacobians: Jacobians, flutter: Array) -> tuple[Array, Array, Array]:
        """Transition F, disturbance covariance Q and output matrix H of the states and the errors."""
        model = self._model
        n = len(model.states)
        q = len(model.faults)
        transition, hold = discretise(jacobians.A, self._dt)
        pushes = hold @ jacobians.E[:, :q]
        F = np.block([[transition, pushes], [np.zeros((q, n)), np.eye(q)]])
        Q = np.diag(np.append(model.disturbance, model.wander / model.fault_scale) ** 2) * self._dt
        Q[:n, :n] += (pushes * (flutter / model.fault_scale) ** 2) @ pushes.T / self._dt
        return F, Q, np.hstack([jacobians.C, jacobians.D[:, :q]])


def smallest(model: Model, information: Array) -> Array:
    """The least detectable size of each fault; infinite where that is more than the fault can be."""
    sizes = DETECT * model.fault_scale / np.sqrt(np.maximum(np.diag(information), 1e-300))
    return np.where(sizes <= model.fault_range[1], sizes, np.inf)


def confusions(model: Model, information: Array) -> NDArray[np.bool_]:
    """(faults, faults): whether fault j, at some possible size, explains fault i at its plain size, or at twice its
    smallest where that is more. What j leaves of i is s² G_ii - 2 s r G_ij + r² G_jj, at the best size r."""
    least = smallest(model, information)
    own = np.maximum(np.diag(information), 1e-300)
    low, high = (bound / model.fault_scale for bound in model.fault_range)
    size = np.minimum(np.maximum(1, 2 * least / model.fault_scale), high)[:, None]
    alike = np.zeros(information.shape, dtype=bool)
    for signed in (size, np.where(low[:, None] < 0, -size, size)):
        rival = np.clip(signed * information / own, low, high)
        explained = 2 * signed * rival * information - rival**2 * own
        left = signed**2 * own[:, None] - explained
        alike |= left < SEPARATE**2
    return alike & np.isfinite(least)[:, None] & ~np.eye(len(own), dtype=bool)
