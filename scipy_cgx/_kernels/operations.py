"""The operations that a pass can combine, in the order in which it applies them."""

COPY = 1 << 0  # target = source
SET_ASIDE = 1 << 1  # x_best = the point at other_step
PLACE = 1 << 2  # target = the point at step
MOVE = 1 << 3  # x = the point at step; measures xmax
BLEND = 1 << 4  # g = trial + beta (source - trial)
PAIR = 1 << 5  # completes the newest pair; measures its products
LEARN = 1 << 6  # refits the diagonal to the newest pair; measures y_dy
SLOPE = 1 << 7  # slope at step, from the gradient in source
GMAX = 1 << 8  # of the gradient in source, projected at step
NORM = 1 << 9  # power_sum of the same, divided by gamma
HOLD = 1 << 10  # finds the free variables, and confines g_free, trial and d to them
PRODUCTS = 1 << 11
SLOBODA = 1 << 12  # g_bar = gamma trial - g_bar
COMBINE = 1 << 13  # d = -gamma source + beta d
SCALE = 1 << 14  # d *= diagonal
CONFINE = 1 << 15  # d *= free
DOT = 1 << 16  # target . d
CURVATURE = 1 << 17  # sy of the pair in target, on the free variables
AIM = 1 << 18  # drops what points out of the box from d; measures slope, dd, dmax and the kinks
DIFFERS = 1 << 19  # whether the points at step and other_step differ
FILL = 1 << 20  # target = gamma
FORGET = 1 << 21  # resets the diagonal
