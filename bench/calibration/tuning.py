"""The numbers that turn healthy logs and a fitted rig into the margins of `auto`, each with its unit and its reason.

`python -m benchmarks.tuning margins` halves and doubles each number on three calibrated emulated runs. False alarms
come of halving ORDINARY or GLITCH_MARGIN, and of doubling FAINT_COLOUR. Doubling PER_MISFIT adds 16% to the delay. No
other change adds a false alarm or a miss, or 15% to the delay. Many numbers serve a case that those runs lack. Taking
them away, one at a time, changes the margins

- of a physical rig: LONGEST_GLITCH, CHANCE_REST, SELDOM_EARLY, SLOW_NOISE, LONGEST_BLOCK, MOST, MOST_MISFIT,
  MOST_FROM_MISFIT, WIDENING, FURTHER_PATIENCE, ATTEMPTS;
- in the case named: GLITCH_SAMPLES (slow sampling), ROUNDING (a coarse converter), LEAST_UNCERTAINTY and LEAST_OFFSET
  (a long, quiet log).

Only a third attempt on a very rough rig reaches MOST_TOLERANCE.
"""

import math
from typing import NamedTuple


class Shares(NamedTuple):
    """One size for all parts: as in the rig file, but `disturbance` per height of a tank, `colour` per span of a
    sensor, and `timing` in seconds, or samples if those are longer."""

    disturbance: float
    flutter: float
    wander: float
    roughness: float
    timing: float
    colour: float


# What the readings say of their sensor
SHORTEST_LOG = 20  # samples
LEAST_CHANGES = 20  # of a reading, from which its glitches and its refreshing can be told
LEAST_STEPS = 10  # and its noise
ORDINARY = 0.9  # the share of a reading's steps that is surely noise or water
GLITCH_JUMP = 2.5  # times the largest of those; Gaussian noise gets there once in 25,000 samples
LONGEST_GLITCH = 6.0  # s; a reading that stays away longer is biased
GLITCH_SAMPLES = 3  # or these, if they take longer
SPIKE = 2  # samples; `auto` passes over so short a glitch by itself
SPIKE_SIGMAS = 5.0  # times the noise, from the median of five readings
GLITCH_MARGIN = 1.3  # by which a glitch may be longer, or smaller, than any in the logs
CHANCE_REST = 5.5  # samples for which a noisy reading may stand still by chance
EARLY = 0.7  # of the usual wait for a new value, below which a value is early
SELDOM_EARLY = 0.05  # of the values; with fewer early ones, the sensor refreshes regularly
ROUNDING = 0.4  # of the converter's step: the least noise
SLOW_NOISE = 1.1  # times the white noise, beyond which the noise of the block means is taken instead

# The block means in which the noise levels are learnt
BLOCK = 1.0  # s; the margins concern slower things than this
LONGEST_BLOCK = 4.0  # s
LEAST_BLOCKS = 10  # in a log
MOST_BLOCKS = 1300  # in all, for the sake of time;
FEW_TANKS = 4  # fewer on a rig with more tanks than these

# The noise levels
START = Shares(2e-4, 0.01, 1e-3, 0.01, 0.5, 2e-3)  # of the search; generous, so that the first filter keeps up
EXPECTED = Shares(1e-5, 2e-3, 2e-4, 2e-3, 0.2, 1e-5)  # where the logs can't tell
MOST = Shares(math.inf, 0.1, 2e-3, 0.12, 3.0, math.inf)  # more would hide a plain fault in any log
PER_MISFIT = Shares(0.0, 0.03, 4.4e-3, 0.21, 0.0, 0.0)  # the least for each unit of √misfit - √HARMLESS_MISFIT
HARMLESS_MISFIT = 0.005  # the wander of good valves makes as much
MOST_MISFIT = 0.2  # plain faults; more raises those floors no further
COLOURS = (3.0, 15.0)  # s: the correlation times of slow noise, such as a filter's and a surge's
FAINT_COLOUR = 0.7  # of the white noise in a block; chance makes as much, so less is left out

# What the logs can't show
LEAST_UNCERTAINTY = 0.01  # of a flow
LEAST_OFFSET = 1e-3  # of the span: a level sensor's least `uncertainty`
LEAST_METER_OFFSET = 5e-3  # a flow meter's, whose zero mostly lies far outside the logs
RARE_COMMANDS = 0.05  # the share of the commands at either end that doesn't count as calibrated
EXPLORED = 0.1  # the standard deviation of a flow's logarithm at which its curve counts as known
UNEXPLORED_UNCERTAINTY = 0.05  # of a flow that the logs hold at one value
UNEXPLORED_ROUGHNESS = 0.015  # the least `roughness` of such a flow

# The tolerance, in plain faults
MOST_FROM_MISFIT = 0.35  # at the first attempt
MOST_TOLERANCE = 0.5  # after widening; more would hide half a plain fault
SMOOTH = 0.07  # a rig with no more tolerance needs no patience; further attempts start from at least this
PATIENCE = 11.0  # s for each unit of tolerance beyond that
WIDENING = 1.25  # of the tolerance at each further attempt; of the imbalance, its square
FURTHER_PATIENCE = 15.0  # s for each unit of tolerance, at each further attempt
ATTEMPTS = 3  # replays, with the first
MOST_TRIED = 15_000  # samples, on a rig of up to FEW_TANKS
