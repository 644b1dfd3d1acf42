"""The numbers that decide what `auto` says, each with its unit and its reason. docs/theory-auto.md has the equations.

A *plain* fault is one of the size `Model.fault_scale`. Scores, penalties and rarities are natural logarithms of odds.

`python -m benchmarks.tuning auto` halves and doubles each number on four emulated runs. Halving ROUND adds a false
alarm, and doubling TRICKLE adds 60% to the delay. No other change adds a false alarm or a miss, or 15% to the delay.
Many numbers need only their order of magnitude, or serve a case that those runs lack. Taking them away, one at a time,
on logs of physical rigs, on `benchmarks.auto_rigs`, or on the case named,

- raises false alarms: REZERO (filling from empty), TOP (a tank at its rim), METER_DOUBT (a metered trickle), LIVELY (a
  quiet sensor), AREA_PER_ROUGHNESS, MOST_STEEPNESS, IMPOSSIBLE, LEAST_IMBALANCE;
- misses or misnames faults: FULL_ACTIVITY, START, START_SPREAD, GLITCH_ALIKE, SHARP, BACKLASH, SIGNATURE_DOUBT,
  FAMILIAR, RAMP_RARITY, and around a tank with no sensor MOST_SPREAD and START_DELAY;
- makes an alarm flicker: STANDING, RELEASE;
- makes an alarm up to ten times as late: CALIBRATED_INPUT_SLACK (a pump just above its dead zone).

Losing other bounds did no harm there. LEAST_SPREAD, LEAST_FLOW and SETTLING keep a divisor from zero. HORIZON and
LONG_CALM are for runs of many hours, LEAST_SILENCE for quick sampling, and MOST_FAULTS for four faults at once. FASTEST
and GLITCH_STEPS are for water that moves much between two samples.
"""

# The pace of the filter
ROUND = 0.3  # s between filter steps and candidate onsets, where samples come faster: no tank moves much in less
QUIET_ROUNDS = 3  # rounds that make one step while the inputs rest and no change is suspected, which saves time
QUIET_SHARE = 0.25  # of the penalty, which no change's evidence may reach in a quiet time
STALE = 1.5  # s after which the filter is linearised anew
MOVED = 0.025  # as it is when an input has moved by this much
LONGEST_STEP = 100  # rounds of a gap that are simulated; after more, the state is unknown anyway
GAP = 2.5  # sample periods without a reading, after which the inputs are no longer believed

# The errors of the model, which are states of the filter
DRIFT_MEMORY = 500.0  # s in which a wandering error returns to its mean; a lab session is a few of these
TILT = 1.5  # the error of a curve's slope, in units of the flow's `uncertainty`
CURVE_REACH = 1.0  # the change of a flow's logarithm after which the error of its curve is another
STEEPNESS = 0.3  # where a command changes its flow by more than 100% in this much, the curve's error grows in step
MOST_STEEPNESS = 10.0  # by this factor at most, which a trickle reaches
AREA_PER_ROUGHNESS = 2.5  # the error of a tank's area, in units of the flows' roughness
CHATTER_PER_ROUGHNESS = 10.0  # the error of a flow's response to quick changes of its command, in those units
CHATTER_MEMORY = 60.0  # s for which that error lasts; it changes with the kind of chatter
REZERO = 0.1  # plain faults² a second that a sensor's zero may shift while its tank is nearly empty
START_SPREAD = 0.05  # of a state's range: its standard deviation at the start, where a reading gives it
UNKNOWN_SPREAD = 0.3  # and where none does
LEAST_SPREAD = 0.003  # of a state's range, for secants: a square root's tangent is infinite at zero
MOST_SPREAD = 0.25

# Noise that depends on what the plant is doing
SETTLING = 1.0  # s, at least, in which a wrong lag or delay shows after a flow has changed
START_DELAY = 3.0  # s that the flows may take to arrive at the start, through empty pipes
TIMING_PER_ROUGHNESS = 80.0  # where no `timing` is stated: the share of the settling time by which a flow may be late
LEAST_TIMING = 0.12  # of the settling time
BAND_MEMORY = 8.0  # s in which the band of a flow's recent values closes; motion within the band is only chatter
STEADY = 3.0  # s over which a flow is averaged, to tell what lasts from what chatters
BACKLASH = 0.05  # a flow has moved along its curve once it has changed by this share
LEAST_FLOW = 0.02  # of the usual flow; less counts as none
PERSISTENCE = 20.0  # s for which an error in the shape of a curve is taken to keep its sign
TRICKLE = 0.2  # below this share of the most that it has been, a flow's error no longer shrinks with it
TRICKLE_ERROR = 1.0  # of that flow, on a plant that isn't calibrated: where exactly a pump starts is unknown
CALIBRATED_TRICKLE_ERROR = 0.05
INPUT_SLACK = 0.05  # by which an input may be off, which matters at a corner such as a dead zone
CALIBRATED_INPUT_SLACK = 0.008  # among the commands that were calibrated
SHARP = 0.06  # a bend across a secant counts as noise if it is this share of the rise; the filter learns less
METER_DOUBT = 0.1  # of the usual flow, in a measured trickle
BOTTOM = 0.08  # of a tank's range, in which pipes fill and water splashes, and the model is not trusted
TOP = 0.005  # the same at the rim
EDGE_NOISE = 0.01  # of the range per √s, at the very edge
FULL_ACTIVITY = 0.3  # of the strongest flows so far, from which all of the tolerance applies; still water needs none

# The changes that are looked for
STEP_PRIOR = 2.0  # the prior standard deviation of a step, in plain faults
RAMP_PRIOR = 0.03  # and of a ramp's slope, in plain faults per second
RAMP_RARITY = 2.0  # against a ramp, where a step of some other fault fits as well
OFF_FROM_START = 8.0  # for a bias from the first sample on: in still water it looks like a shut valve, and is commoner
START = 45.0  # s for which that holds
RAMP_SPACING = 8  # rounds between the youngest ramps
HORIZON = 1500  # spacings after which an onset is forgotten

# The score of a hypothesis
NEGLIGIBLE = 0.07  # of a plain fault: anything smaller is absorbed without an alarm
FAMILIAR = 5.0  # by which a present fault is likelier to change than a new one to appear
ENDING = (2.0, 8.0)  # by which it is likelier to end than to take another size: at first, and once that has lasted
LASTING = 30.0  # s
ENDED_SHARES = (0.12, 0.4)  # of its peak, below which a fault has ended: if its size is well known, and if it isn't
SIZE_SIGMAS = 4.5  # standard deviations by which a size may be off before that counts
STANDING = 3.0  # by which a reported fault is likelier to go on, so that an alarm at the limit doesn't flicker
RELEASE = 0.7  # of the tolerance, below which a reported fault is dropped, for the same reason
IMPOSSIBLE = 7.0  # against a size that can't be, such as a clog that adds flow
SIGNATURE_DOUBT = 0.15  # per squared tolerance: on a rough plant rivals are parted by a share of the evidence only

# The search
MOST_CHANGES = 8
BEAM = 9  # hypotheses that are kept
REACH = 25.0  # of the score, behind the best
PROPOSALS = 24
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
MOST_FAULTS = 3  # more than these at once would explain anything

# The guards, which alarm whatever the margins are
MISFIT = 5.0  # the variance of the white innovations at which no hypothesis is believed
MISFIT_MEMORY = 40  # steps over which it is averaged
IMBALANCE_MEMORY = 5.0  # s over which the water that no flow explains is averaged
IMBALANCE_LASTS = 30.0  # s for which it must be too much; filling pipes and a tank's odd corners pass sooner
LEAST_IMBALANCE = 5e-4  # of a tank's range a second; noise makes as much
LEAP_SIGMAS = 10.0  # standard deviations of its noise by which a reading must jump beyond what water can do
FASTEST = 2.0  # times the model's greatest rate, which water is taken never to exceed

# The checks of a single sensor
OUTLYING = 4.0  # standard deviations beyond which a reading waits for confirmation
SURPRISING = 3.0  # and beyond which it may be the start of a step
BEYOND_RANGE = 0.05  # of the span, by which a reading may lie outside it
AT_LIMIT = 0.02  # of the span, within which a sensor may clamp
NOISY = 4.0  # times the calibrated noise, at which a sensor is noisy
NOISY_FOR = 50  # readings
PATIENCE = 12  # usual intervals between values, after which silence or stillness is a failure
LEAST_SILENCE = 2.0  # s
LEAST_STILLNESS = 3.0  # s; a logger that hiccups repeats its values for a second or two
REST_FACTOR = 4.0  # times the longest rest in the healthy logs
LIVELY = 2.5  # steps of the converter that noise must span before standing still can't be chance
GLITCH_STEPS = 3.0  # times its recent steps, by which a reading jumps in a glitch
GLITCH_ALIKE = 2.5  # the factor within which the jump back matches the jump away
