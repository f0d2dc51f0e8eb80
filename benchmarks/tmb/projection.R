# The harvest rule and the tracked quantities, from the template's report.

advance <- function(n, z, recruits) {
  survivors <- n * exp(-z)
  last <- length(n)
  c(recruits, survivors[seq_len(last - 2)], survivors[last - 1] + survivors[last])
}

tracked <- function(report, v, data) {
  last <- nrow(report$N)
  recent <- last - 2:0
  m <- report$M
  f <- apply(report$F[recent, , , drop = FALSE], c(2, 3), mean) # age, fleet
  recruits <- mean(tail(report$N[, 1], 10))
  n <- advance(advance(report$N[last, ], report$Z[last, ], recruits), m + rowSums(f), recruits)

  spawning <- v[["biology.proportion_female"]] * v[["biology.maturity"]][last, ] * v[["biology.weight_spawning"]][last, ]
  ssbr <- function(z) {
    alive <- exp(z - cumsum(z) - data$spawning_time * z)
    alive[length(z)] <- alive[length(z)] / (1 - exp(-z[length(z)]))
    sum(alive * spawning)
  }
  unfished <- ssbr(rep(m, length(n)))
  least <- v[["min_ssbr_ratio"]] * unfished
  within_rule <- function(total) {
    scale <- max(0, -log(1 - v[["max_annual_mortality"]]) - m) / max(total)
    if (ssbr(m + scale * total) >= least) {
      return(scale)
    }
    uniroot(function(s) ssbr(m + s * total) - least, c(0, scale), tol = 1e-12 * scale)$root
  }

  shares <- v[["allocation"]]
  multipliers <- rep(1, ncol(f))
  for (pass in 1:200) {
    multipliers <- multipliers * within_rule(drop(f %*% multipliers))
    z <- m + drop(f %*% multipliers)
    yields <- multipliers * colSums(f * data$catch_weight[last, , ] * n * (1 - exp(-z)) / z)
    tac <- sum(yields)
    if (is.null(shares) || tac == 0 || max(abs(yields / tac - shares)) < 1e-10) break
    multipliers <- multipliers * shares * tac / yields
    tac <- NA # unless a later pass meets the shares
  }
  peaks <- colMeans(apply(report$F[recent, , , drop = FALSE], c(1, 3), max))
  c(
    setNames(as.list(peaks), paste0("f_", v[["fleets"]])),
    biomass = mean(rowSums(report$N * v[["biology.weight_start"]])[recent]),
    ssbr_unfished = unfished, ssbr_reference = ssbr(z), ssbr_ratio = ssbr(z) / unfished, tac = tac
  )
}
