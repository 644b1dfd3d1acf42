"""The numbers that decide a fit, each with its unit and its reason.

The cost is a sum of squared weighted residuals, so twice a negative log probability. A constant's *deviation* is its
distance from the rig file's value, in prior standard deviations.

`python -m benchmarks.tuning fit` halves and doubles each number on two emulated rigs. Halving MISSED_SAMPLE adds 30% to
the held-out error, and no other change more than 5%. Halving it or FIRST_STEPS, or doubling EAGERNESS, adds 40% to the
uncertainty. Doubling UNDETERMINED fits twice as many constants. Many numbers need only their order of magnitude. Taking
them away, one at a time, on logs of physical rigs, on other emulated ones, or on the case named,

- adds 50% or more to some rig's error: PRIOR_RESIDUALS, TIGHTENING, MOST_SHIFT, LEAST_RAISED_DAMPING, ANCHOR, STALLING,
  COMMAND_STEP (samples lost as a command steps), FINE_DISTURBANCE (a filtered sensor);
- adds 15% or more to some rig's uncertainty: NO_HEAD, FLOOR, HORIZON, DAMPING_JUMP, SELDOM_TWICE (a slow sensor);
- spoils the fit of a sensor's long lag (LONG_LAG), or of a pump that keeps stalling (AVERAGING_ERROR);
- changes nothing for the bounds on what those logs don't reach: MOST_SUBSTEPS (hours between samples), MOST_UNSETTLED
  (a log shorter than its lags), NEARLY_FULL (overflow under white noise), LEAST_NOISE (a constant reading), and
  MOST_UNCERTAINTY (a flow that hardly ran).
"""

# Where a log is cut, and which of its readings count
COMMAND_STEP = 0.1  # a change of a command whose time must be known
MISSED_SAMPLE = 1.8  # sample periods: a gap that hides such a change
LONG_GAP = 3.5  # sample periods, and at least a second: a gap that cuts a log in any case
SELDOM_TWICE = 0.02  # of a slow sensor's changes, that may follow another at once

# The knots
FINEST = 12_000  # knots in all the logs, at most; more cost time and add little
USUAL_SIZE = 200  # constants times states; a larger fit is polished on fewer knots than the finest
FINE_DISTURBANCE = 1.8  # by which finer knots may raise a disturbance; more is filtered noise that passes for flow
COARSE_KNOTS = 1200  # for the many steps of the search
AVERAGING_ERROR = 0.01  # of a pump's flow, which those may make
LONGEST_STEP = 2.0  # s between knots, or a sample if that is longer: short enough to follow the commands
TIME_CONSTANT_SHARE = 0.1  # of the quickest time constant, likewise
MOST_KNOTS = 4000  # at the longest step: of longer logs only the liveliest parts are fitted
PIECES = 10  # in which those are chosen
LEAST_KNOTS = 4  # in a stretch of log
MOST_SUBSTEPS = 8  # knots from one sample to the next, where samples are too far apart to integrate across
LAGS_TO_SETTLE = 4  # time constants after which an actuator has forgotten the commands from before its log
MOST_UNSETTLED = 0.25  # of a log, that may be passed over for that

# The corners of the laws; the Laplace correction leaves out the knots at STALLING, NO_HEAD and NEARLY_FULL
RIM = 0.01  # of a tank's height, over which the onset of overflow is rounded
STALLING = 0.1  # of a pump's flow: below this it may be near its greatest head
NO_HEAD = 0.01  # of the shortest tank's height: below this a valve's square root is too steep
NEARLY_FULL = 0.9  # of a tank's height
SHALLOW = 0.06  # of a tank's height: below this, pipes fill and sensors stand dry, and the laws hardly hold
FLOOR = 2e-3  # of a tank's height: the standard deviation by which a level may seem below its bottom

# The variance components, as standard deviations: first, least, most. A loose start makes the first steps easy
RIPPLE = 0.01, 1e-3, 1.0  # s; times a tank's throughput, it is a noise of its reading
FLUTTER = 0.1, 1e-3, 1.0  # √s; times the throughput, a disturbance of its level
WANDER = 3e-4, 3e-5, 5e-4  # of a flow, per √s; more would let the drift stand in for a wrong curve
FIRST_DISTURBANCE = 3e-4  # of a tank's height, per √s
LEAST_DISTURBANCE = 3e-6  # likewise
LEAST_NOISE = 1e-5  # of a sensor's span
LEAST_NOISE_SHARE = 0.25  # of the noise that second differences show; with no floor, a misfit makes a sensor perfect
HORIZON = 20.0  # s; a reading's noise is at least what the noise of its level's rate makes in this time
SPIKE = 4.0  # standard deviations, from which a reading loses its weight
SPIKE_REACH = 2  # knots on either side, against whose median a spike stands out

# Their estimation
NOISE_DRAWS = 8  # of pure noise, which show how much of it a fit absorbs
PRIOR_RESIDUALS = 0.5  # added to both the found and the expected squares, to steady a component with few residuals
MOST_VARIANCE_RATIO = 4.0  # by which one step may find a variance, or the overconfidence, too large or too small
EAGERNESS = 0.75  # the power of that ratio: 0.5 is the plain update, which is slow; from 1 on it would never settle
TIGHTENING = 2.0  # by which a disturbance falls in each step of a fit that allows none

# Tempering, for residuals that are too correlated to count one by one
BLOCKS = 16  # of the logs, each of which is predicted from the others
TRUST_POWER = 0.35  # of the overconfidence, by which a step lowers the weights; 0.5 would undo it at once
LEAST_TRUST = 0.25
WHITE_TRUST = 0.7  # above this the residuals count as white, which Laplace's method and finer knots need

# The Laplace correction
LAPLACE_DRAWS = 3  # for each estimate of a trace
LAPLACE_EVERY = 5  # steps, since its slope changes slowly and is costly
POKE = 1e-4  # of a tank's height, for the derivative of a balance by its own level
MOST_SHIFT = 30.0  # standard deviations; a correction beyond this shows that the fit is too far from linear for one

# The Gauss-Newton steps
FIRST_STEPS = 15  # at most: without the held-out readings, and again whenever terms are added
STEPS_ON_ALL = 12  # with those readings
STEPS_ON_CHOSEN = 8  # with only the constants that are kept
FINE_STEPS = 3  # on finer knots
LONG_LAG = 2.5  # s, or samples if those are longer; a pump's lag this far above the file's gets a second start
STATE_STEP = 1e-6  # m, or share of a flow, for finite differences
STEP_SHARES = (1, 0.5, 0.2, 0.05)  # tried in turn, until one lowers the cost
FOLLOWING_STEPS = 3  # in which the states may catch up with a trial step
DAMPING_FALL = 5  # the factors of the Levenberg-Marquardt damping: after a whole step
DAMPING_RISE = 3  # after a part of one
DAMPING_JUMP = 10  # after none
LEAST_RAISED_DAMPING = 0.1  # the least damping after a part of a step
ANCHOR = 0.1  # per range of a state: a pull to where it is, for levels that no reading sees
SETTLED_GAIN = 3  # a fit has converged when a step lowers the cost by less, which is within chance,
SETTLED_CHANGE = 0.1  # and no variance component changes by this share

# Which constants are kept
EVIDENCE = 6.0  # twice the log of the odds that an optional constant needs: 20 to 1
UNDETERMINED = 0.6  # of its prior standard deviation, that a constant still has
MOVED = 1.5  # posterior standard deviations from the file's value, beyond which even such a constant is kept

# The uncertainty of the flows
POINTS = 400  # at which it is averaged
REACH = 0.08  # of a tank's height and of a command's range: their standard deviation around the logs' values
MOST_UNCERTAINTY = 0.5  # of a flow
