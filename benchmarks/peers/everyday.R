# Prints the CPU seconds that a loop in R takes for one replicate of the named study.
binary <- function(link, intercept) function() {
  a <- rnorm(200); b <- rnorm(200)
  y <- rbinom(200, 1, binomial(link)$linkinv(intercept + 0.2 * a + 0.3 * b))
  coef(summary(glm(y ~ a + b, binomial(link))))
}
studies <- list(
  ols = function() {
    a <- rnorm(200); b <- rnorm(200); y <- 0.2 * a + 0.3 * b + rnorm(200)
    coef(summary(lm(y ~ a + b)))
  },
  logit = binary("logit", -0.405),
  probit = binary("probit", -0.253),
  lme = function() {
    d <- data.frame(g = rep(1:30, each = 10), a = rnorm(300), b = rnorm(300))
    d$y <- 0.2 * d$a + 0.3 * d$b + rnorm(30, 0, 0.5)[d$g] + rnorm(300)
    coef(summary(lmerTest::lmer(y ~ a + b + (1 | g), d)))
  },
  cox = function() {
    x <- rnorm(500); t <- rexp(500, exp(0.5 * x))
    coef(summary(survival::coxph(survival::Surv(pmin(t, 2), t < 2) ~ x)))
  }
)
name <- commandArgs(TRUE)[1]
study <- studies[[name]]
count <- if (name == "lme") 50 else 1000
for (warm in 1:3) study()
cat(sum(system.time(for (replicate in 1:count) study())[1:2]) / count)
