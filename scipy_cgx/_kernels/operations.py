"""The operations that a pass can combine, in the order in which it applies them."""

COPY = 1 << 0  # target = source
RECEIVE = 1 << 1  # source = the incoming gradient
SET_ASIDE = 1 << 2  # x_best = the point at other_step
MOVE = 1 << 3  # x = the point at step; measures xmax and leverage
BLEND = 1 << 4  # g = trial + fraction (source - trial)
PAIR = 1 << 5  # completes the newest pair; measures its products
LEARN = 1 << 6  # refits the diagonal to the newest pair; measures y_dy
FORGET = 1 << 7  # resets the diagonal
SLOPE = 1 << 8  # slope at step, from the gradient in source
GMAX = 1 << 9  # of the gradient in source, projected at step
NORM = 1 << 10  # power_sum of the same, divided by gamma
HOLD = 1 << 11  # finds the free variables, and confines g_free, trial and d to them
PRODUCTS = 1 << 12  # of g, with the previous gradient in trial
FORESEE = 1 << 13  # the same of source, with g as the previous gradient
RESET_BAR = 1 << 14  # g_bar = g_free
SLOBODA = 1 << 15  # g_bar = gamma trial - g_bar
COMBINE = 1 << 16  # d = -gamma source + beta d
SCALE = 1 << 17  # d *= diagonal
CONFINE = 1 << 18  # d *= free
DOT = 1 << 19  # target . d
CURVATURE = 1 << 20  # sy of the pair in target, on the free variables
AIM = 1 << 21  # drops what points out of the box from d; measures slope, dd, dmax and the kinks
DMAX = 1 << 22
PLACE = 1 << 23  # target = the point at trial_step
DIFFERS = 1 << 24  # whether the points at step and other_step differ
FILL = 1 << 25  # target = gamma
# SET_ASIDE, MOVE, BLEND from g itself, GMAX, COMBINE, DMAX and PLACE in one loop, with no bounds.
# This is the usual step of plain `auto`, and one loop keeps the memory busier than seven.
ADVANCE = 1 << 26

# In the place of a row: the user's arrays at `State.incoming` and `State.outgoing`
INCOMING, OUTGOING = -1, -2
