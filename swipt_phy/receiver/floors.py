"""Small numbers that are added to divisors, so that digital silence gives 0 rather than NaN."""

# To a power or variance. It lies far below any signal, and its square and the square's inverse are finite.
POWER_FLOOR = 1e-70
# To a sum of weights or SNRs, which is of order 1 or more wherever there is a signal.
WEIGHT_FLOOR = 1e-30
# To a sum of unknown scale, which is only divided by or given to a logarithm.
TINY = 1e-300
