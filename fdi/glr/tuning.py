"""The numbers that decide what `auto` says, each with its unit and its reason. docs/theory-auto.md has the equations.

A *plain* fault is one of the size `Model.fault_scale`. Scores, penalties and rarities are natural logarithms of odds.

`python -m benchmarks.tuning auto` halves and doubles each number on four emulated runs, and `levels` those of the last
section. False alarms come of halving ROUND or BLOCK_GAP, and of doubling LIVELY. Doubling TRICKLE adds 60% to the
delay. No other change adds a false alarm or a miss, or 15% to the delay. Many numbers need only their order of
magnitude, or serve a case that those runs lack. Taking them away, one at a time, on logs of physical rigs, on
`benchmarks.auto_rigs`, or on the case named,

- raises false alarms: AREA_PER_ROUGHNESS, MOST_STEEPNESS, MOST_TRICKLE_ERROR, HORIZON, IMPOSSIBLE, WILDEST_STEP,
  LEAST_IMBALANCE, FASTEST, LEAST_REPEAT, REZERO (filling from empty), TOP (a tank at its rim), METER_DOUBT (a metered
  trickle), LIVELY and LEAST_JITTER (a quiet sensor), RANGE_SIGMAS (a very noisy one), FIRST_INTERVAL (a slow one),
  GLITCH_STEPS (quick water), FIRST_BEND (an early spike), LONGEST_PERIOD and LEAST_RATE (gaps in a log);
- misses or misnames faults: FULL_ACTIVITY, START, START_SPREAD, GLITCH_ALIKE, SHARP, BACKLASH, SIGNATURE_DOUBT,
  FAMILIAR, RAMP_RARITY, PERIOD_WEIGHT, LONGEST_INTERVAL, MOST_JITTER and SMOOTH_STOP (a bias on a quiet sensor), and
  around a tank with no sensor UNKNOWN_SPREAD, MOST_SPREAD, DISCORD_SHARE, SETTLING_MARGIN, START_DELAY and HEADROOM;
- makes an alarm flicker: STANDING, RELEASE;
- makes an alarm up to ten times as late: CALIBRATED_INPUT_SLACK (a pump just above its dead zone).

Losing other bounds did no harm there. LEAST_SPREAD, LEAST_FLOW, LEAST_TRUE_FLOW, NEARLY_SHUT and SETTLING keep a
divisor or a logarithm from zero. LONG_CALM is for runs of many hours, LEAST_SILENCE for quick sampling, and MOST_FAULTS
for four faults at once.
"""

# The pace of the filter
ROUND = 0.3  # s between filter steps and candidate onsets, where samples come faster: no tank moves much in less
DUE = 0.8  # of a round, after which the next is due; samples jitter, and one that is a little early mustn't wait
QUIET_ROUNDS = 3  # rounds that make one step while the inputs rest and no change is suspected, which saves time
QUIET_SHARE = 0.25  # of the penalty, which no change's evidence may reach in a quiet time
STALE = 1.5  # s after which the filter is linearised anew, and the water's balance checked
MOVED = 0.025  # as it is when an input has moved by this much
LONGEST_STEP = 100  # rounds of a gap that are simulated; after more, the state is unknown anyway
GAP = 2.5  # sample periods without a reading, after which the inputs are no longer believed
PERIOD_WEIGHT = 0.02  # of each sample in the running mean of the period, since a log may have its own
LONGEST_PERIOD = 3.0  # times that mean, that one gap may count for
UNSEEN_SHARE = 0.5  # of the flows' sum: the spread of a state's rate in a gap
LEAST_RATE = 1e-4  # of a state's range a second, by which it may move in a gap even where nothing flowed
FIRST_READINGS = 8  # within which three must be in line, so that the filter doesn't start from a spike
FIRST_BEND = 8.0  # times the noise, by which their second difference may miss zero

# The errors of the model, which are states of the filter
DRIFT_MEMORY = 500.0  # s in which a wandering error returns to its mean; a lab session is a few of these
TILT = 1.5  # the error of a curve's slope, in units of the flow's `uncertainty`
CURVE_REACH = 1.0  # the change of a flow's logarithm after which the error of its curve is another
STEEPNESS = 0.3  # of a command's range; a flow that changes by 100% in less has a larger error in its curve,
MOST_STEEPNESS = 10.0  # by this factor at most, which a trickle reaches
AREA_PER_ROUGHNESS = 2.5  # the error of a tank's area, in units of the flows' roughness
CHATTER_PER_ROUGHNESS = 10.0  # the error of a flow's response to quick changes of its command, in those units
CHATTER_MEMORY = 60.0  # s for which that error lasts; it changes with the kind of chatter
REZERO = 0.1  # plain faults² a second that a sensor's zero may shift while its tank is nearly empty
START_SPREAD = 0.05  # of a state's range: its standard deviation at the start, where a reading gives it
UNKNOWN_SPREAD = 0.3  # and where none does
LEAST_SPREAD = 0.003  # of a state's range, for secants: a square root's tangent is infinite at zero
MOST_SPREAD = 0.25  # of a state's range: the widest secant
DISCORD_SHARE = 0.5  # of the distance to a rival hypothesis, which the secants span too
NEARLY_SHUT = 0.1  # commands below this count as one place on a curve

# Noise that depends on what the plant is doing
SETTLING = 1.0  # s, at least, in which a wrong lag or delay shows after a flow has changed
SETTLING_MARGIN = 1.2  # times the actuators' response time, if that is longer
START_DELAY = 3.0  # s that the flows may take to arrive at the start, through empty pipes
TIMING_PER_ROUGHNESS = 80.0  # times the roughness: the share of the settling time that stands in for `timing`
LEAST_TIMING = 0.12  # of the settling time
BAND_MEMORY = 8.0  # s in which the band of a flow's recent values closes; motion within the band is only chatter
STEADY = 3.0  # s over which a flow is averaged, to tell what lasts from what chatters
BACKLASH = 0.05  # a flow has moved along its curve once it has changed by this share
LEAST_FLOW = 0.02  # of the usual flow; less counts as none
LEAST_USUAL = 0.3  # of the strongest flow at the operating point: the usual flow of a valve that is shut there
FIRST_STRONGEST = 2.0  # times its usual flow, that each is taken to have reached before the start
PERSISTENCE = 20.0  # s for which an error in the shape of a curve is taken to keep its sign
TRICKLE = 0.2  # below this share of the most that it has been, a flow's error no longer shrinks with it
TRICKLE_ERROR = 1.0  # of what a flow lacks of that share, if not calibrated: where exactly a pump starts is unknown
CALIBRATED_TRICKLE_ERROR = 0.05  # the same, once calibrated
MOST_TRICKLE_ERROR = 2.0  # times the trickle itself
INPUT_SLACK = 0.05  # by which an input may be off, which matters at a corner such as a dead zone
CALIBRATED_INPUT_SLACK = 0.008  # among the commands that were calibrated
SHARP = 0.06  # of a secant's rise; a larger bend is added to the noise, so that the filter learns less
METER_DOUBT = 0.1  # of the usual flow, in a measured trickle
BOTTOM = 0.08  # of a tank's range, in which pipes fill and water splashes, and the model is not trusted
TOP = 0.005  # the same at the rim
EDGE_NOISE = 0.01  # of the range per √s, at the very edge
FULL_ACTIVITY = 0.3  # of the strongest flows over FIRST_STRONGEST, from which all of the tolerance and patience apply

# The changes that are looked for
STEP_PRIOR = 2.0  # the prior standard deviation of a step, in plain faults
RAMP_PRIOR = 0.03  # and of a ramp's slope, in plain faults per second
RAMP_RARITY = 2.0  # against a ramp, where a step of another fault fits as well; rarer kinds are never ramps
OFF_FROM_START = 8.0  # for a bias from the first sample on: in still water it looks like a shut valve, and is commoner
START = 45.0  # s for which that holds
RAMP_SPACING = 8  # rounds between the youngest ramps
HORIZON = 1500  # rounds, or for a ramp RAMP_SPACINGs, after which an onset is forgotten
ONSETS = (20, 16)  # of steps and of ramps, that are kept for each fault
FEWER_ONSETS = (12, 9)  # the same, on a plant with more than FEW_FAULTS
FEW_FAULTS = 40  # faults; the cost grows with the square of their number
YOUTH = 3.0  # spacings added to every age, so that the youngest onsets are evenly spaced

# The score of a hypothesis
NEGLIGIBLE = 0.07  # of a plain fault: anything smaller is absorbed without an alarm
FAMILIAR = 5.0  # by which a present fault is likelier to change than a new one to appear
ENDING = (2.0, 8.0)  # by which it is likelier to end than to take another size: at first, and once that has lasted
LASTING = 30.0  # s
ENDED_SHARES = (0.12, 0.4)  # of its peak, below which a fault has ended: if its size is well known, and if it isn't
SIZE_SIGMAS = 4.5  # standard deviations by which a size may be off before that counts
STANDING = 3.0  # by which a reported fault is likelier to go on, so that an alarm at the limit doesn't flicker
RELEASE = 0.7  # of the tolerance or a guard's limit, below which an alarm ends, for the same reason
IMPOSSIBLE = 7.0  # against a size that can't be, such as a clog that adds flow
SIGNATURE_DOUBT = 0.15  # per squared tolerance and unit of evidence: a rough plant parts rivals less than it seems to

# The search
MOST_CHANGES = 8  # in a hypothesis, which is then made part of the filter
BEAM = 9  # hypotheses that are kept
REACH = 25.0  # of the score, behind the best
PROPOSALS = 24  # further changes that are scored in one search
WORTHWHILE = 3.5  # the least gain for which a change is tried
CALM_PER_PAUSE = 6  # rounds without news for each further round between two searches
LONGEST_PAUSE = 12  # rounds
CALM = 60  # rounds without news after which a hypothesis is settled, when all its faults have ended
LONG_CALM = 2000  # and when one still stands

# The verdict
HESITATION = 10.0  # times the patience, which is added for an alarm that has only just the evidence that it needs
LISTED = 6.0  # how far behind the best score an explanation may join the list
STILL_LISTED = 9.0  # and stay on it
TEMPER = 2.0  # odds are softened by this root, since the margins are themselves estimates
SIZE_DOUBT = 0.015  # of a size, for the same reason
LEAST_TRUE_FLOW = 0.5  # of the model's, where a clog is given as a share of the flow that there really was
BEFORE_ONSET = 0.1  # of its present size, that a fault may have had before its reported onset
MOST_FAULTS = 3  # more than these at once would explain anything

# The guards, which alarm whatever the margins are
MISFIT = 5.0  # the variance of the white innovations at which no hypothesis is believed
MISFIT_MEMORY = 40  # steps over which it is averaged
WILDEST_STEP = 2.0  # times MISFIT, that one step may count for
IMBALANCE_MEMORY = 5.0  # s over which the water that no flow explains is averaged
IMBALANCE_LASTS = 30.0  # s for which it must be too much; filling pipes and a tank's odd corners pass sooner
LEAST_IMBALANCE = 5e-4  # of a tank's range a second; noise makes as much
LEAP_SIGMAS = 10.0  # standard deviations of its noise by which a reading must jump beyond what water can do
FASTEST = 2.0  # times the model's greatest rate, which water is taken never to exceed
LEAP_WATER = 1 / 6  # of the most that water could have moved meanwhile: the standard deviation of a leap's size

# The checks of a single sensor
OUTLYING = 4.0  # standard deviations beyond which a reading waits for confirmation
SURPRISING = 3.0  # and beyond which it may be the start of a step
BEYOND_RANGE = 0.05  # of the span, by which a reading may lie outside it
RANGE_SIGMAS = 5.0  # and of its noise on top
OUT_OF_RANGE = 3  # readings, and usual intervals, after which that is a failure
AT_LIMIT = 0.02  # of the span, within which a sensor may clamp; also the least miss that contradicts a still reading
CLAMPED_ERROR = 0.1  # of the span, by which the model must contradict a reading that stands there
READING_WEIGHT = 0.05  # of a new value in the running means
FIRST_SCATTER = 4.0  # times the stated variance, on a plant that isn't calibrated
MOST_SCATTER = 9.0  # times the present variance, that one reading may count for: a spike is no noise
CHANCE_SCATTER = 1.3  # times the expected variance, which the running scatter reaches by chance
CATCHING_UP = 3.0  # the slope with which a reading's variance is widened from there,
HEADROOM = 1.2  # until it is this many times the scatter
NOISY = 4.0  # times the calibrated noise, at which a sensor is noisy
STILL_NOISY = 2.0  # and stays so
NOISY_FOR = 50  # readings
FIRST_INTERVAL = 0.5  # s between new values, until that is learnt; a slow sensor mustn't seem stuck at the start
LONGEST_INTERVAL = 4.0  # times the usual interval, that one wait may count for
REPEAT = 2.5  # usual intervals after which a value that stands is used again,
LEAST_REPEAT = 1.0  # and seconds
PATIENCE = 12  # usual intervals between values, after which silence or stillness is a failure
LEAST_SILENCE = 2.0  # s without a reading, before a sensor is dead
LEAST_STILLNESS = 3.0  # s; a logger that hiccups repeats its values for a second or two
REST_FACTOR = 4.0  # times the longest rest in the healthy logs, before stillness is a failure
LIVELY = 2.5  # steps of the converter that noise must span before standing still can't be chance
LEAST_JITTER = 0.2  # and of the stated noise
MOST_JITTER = 5.0  # steps of the converter that one reading may count for
SMOOTH_STOP = 1e-3  # of the span: a reading that came to rest by a larger step is biased, not stuck
GLITCH_STEPS = 3.0  # times its recent steps, by which a reading jumps in a glitch
STEP_WEIGHT = 0.2  # of a new step in the running mean of those
GLITCH_ALIKE = 2.5  # the factor within which the jump back matches the jump away

# The noise levels that calibration learns through the filter
LEARNING_PASSES = 7  # of the smoother, over all the data
PRIOR_WEIGHT = 1.0  # a level's prior counts as this many observations
OUTLIER = 9.0  # times its expected square: the most that a step counts for in those passes
ROUGH_PASSES = 3  # further ones, over stretches
STRETCH = 60  # steps
ROUGH_SHARE = 0.1  # of the stretches, which may be rougher than the levels allow
USUAL_WEIGHT = 2.0  # in a stretch, the level of all the data counts as this many observations
BLOCK_GAP = 1.4  # usual steps, beyond which the log has a gap
