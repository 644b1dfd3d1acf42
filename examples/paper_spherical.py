"""The multi-model Kalman paper: its spherical tank's local models, and biases that come in turn and together.

The paper's B = 0.4763 and gain 9.658 should be 0.4736 and 9.897.
"""

import numpy as np

import fdi
from fdi.numerics.linear import discretise

RADIUS = 1.0
OUTLET = 0.05
GRAVITY = 9.8
SAMPLE_TIME = 0.5
LEVELS = [0.2, 0.6, 0.9, 1.2, 1.8]
LEVEL = 1.2  # where the biases are tried


def surface(h):
    return np.pi * (2 * RADIUS * h - h**2)


def outflow(h):
    return OUTLET * np.sqrt(2 * GRAVITY * h)


TANK = fdi.Plant(
    lambda h, flow: (flow - outflow(h)) / surface(h),
    x0=LEVEL,
    u0=outflow(LEVEL),
    sample_time=SAMPLE_TIME,
    noise=0.005 * LEVEL,
    disturbance=0.0025 * outflow(LEVEL) / surface(LEVEL) * SAMPLE_TIME**0.5,  # 0.25% of the flow, anew at each sample
    state_range=(0.1, 1.9),
    uncertainty=0,
    inputs=["F"],
    outputs=["h"],
)


def mmkf():
    """The paper's bank: five local models, and filters that assume 5% on the sensor and 2% on the actuator."""
    assumed = {"h.bias": 0.05 * LEVEL, "F.bias": 0.02 * outflow(LEVEL)}
    return fdi.build("mmkf", TANK, levels=LEVELS, window=40, assumed=assumed)


def table():
    """Of the method's local models: flow, gain and time constant, then A, B and C with the volume as the state."""
    models = mmkf().bank.local_models
    rows = []
    for i in range(len(LEVELS)):
        local = models.at((i,))
        A, B = discretise(local.A, SAMPLE_TIME)
        time_constant = -1 / local.A.item()
        rows.append([local.u.item(), local.B.item() * time_constant, time_constant, A.item(), B.item(), local.B.item()])
    return rows


def experiment(sensor, actuator, actuator_at=100, seed=0, seconds=300):
    """The method after a run, with biases from 100 s on that are given as shares of the level and of the flow."""
    t = np.arange(0, seconds, SAMPLE_TIME)
    flow = np.full(len(t), outflow(LEVEL))
    biases = {"h.bias": sensor * LEVEL * (t >= 100), "F.bias": actuator * flow * (t >= actuator_at)}
    method = mmkf()
    fdi.diagnose(method, t, flow, fdi.simulate(TANK, t, flow, biases, seed))
    return method


def main():
    print("   h       F     gain      tau        A        B        C")
    for h, row in zip(LEVELS, table(), strict=True):
        print(f"{h:4}", *(f"{value:8.4f}" for value in row))
    print("\nbias of          mean residual, mm, of the filter for\nsensor actuator  no fault  5% sensor  2% actuator")
    shares = {"h.bias": LEVEL, "F.bias": outflow(LEVEL), "F.gain": 1}  # at a steady flow, a gain is a bias
    together = [(0, 0), (0.02, 0), (0.05, 0), (0, 0.01), (0, 0.02), (0.02, 0.01), (0.05, 0.02)]
    for case in [*together, (0.05, 0.02, 200)]:
        method = experiment(*case)
        means = 1000 * np.vstack([method.smoothed, method.means]).ravel()
        found = [f for explanation in method.diagnosis.explanations[:1] for f in explanation.findings]
        said = ", ".join(f"{f.fault} {f.size / shares[f.fault]:.1%} from {f.onset:.0f} s" for f in found)
        print(f"{case[0]:6.0%} {case[1]:8.0%}", *(f"{mean:10.1f}" for mean in means), "  ", said or "nothing")


if __name__ == "__main__":
    main()
