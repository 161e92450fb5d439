# Prints the polynomial that src/simd/maths.h uses for the tail of the normal distribution.
#
# On [0, 8.5], pnorm(-x) / dnorm(x) = P(t) / (x + 4) with t = (33 x - 68) / (17 (x + 4)), which
# maps the range onto [-1, 1]. P is a least-squares fit at Chebyshev points; the many points
# average out the rounding in pnorm() and dnorm().
degree <- 17
t <- cos(pi * (seq_len(20000) - 0.5) / 20000)
x <- 68 * (1 + t) / (33 - 17 * t)
t <- (33 * x - 68) / (17 * (x + 4))
target <- (x + 4) * pnorm(-x) / dnorm(x)

powers <- outer(t, 0:degree, `^`)
decomposition <- qr(powers, tol = 0)
coefficients <- qr.coef(decomposition, target)
coefficients <- coefficients + qr.coef(decomposition, target - drop(powers %*% coefficients))

cat(sprintf("%.17g,", coefficients), fill = 100)
cat("largest relative error:", max(abs(drop(powers %*% coefficients) / target - 1)), "\n")
