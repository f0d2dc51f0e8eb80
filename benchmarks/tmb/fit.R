# A converged and checked fit: nlminb within bounds, Newton steps, then the Hessian check.

GRADIENT_LIMIT <- 0.01
# With bounds and its default scale of 1, nlminb takes about ten times as many steps on this model.
SCALE <- 20

minimise <- function(obj, x, p, active, scale = SCALE) {
  whole <- function(part) replace(x, active, part)
  value <- function(part) {
    found <- obj$fn(whole(part))
    if (is.finite(found)) found else Inf
  }
  gradient <- function(part) obj$gr(whole(part))[active]
  whole(nlminb(x[active], value, gradient,
    scale = scale, lower = p$lower[active], upper = p$upper[active],
    control = list(iter.max = 3000, eval.max = 6000)
  )$par)
}

# The checks leave out parameters that a bound holds. The Hessian check also leaves out an iterated sd.
finish <- function(obj, x, p) {
  hessian <- NULL
  for (steps in 0:10) {
    gradient <- drop(obj$gr(x))
    loose <- !(x <= p$lower & gradient > 0 | x >= p$upper & gradient < 0)
    if (is.null(hessian)) hessian <- obj$he(x)
    if (max(abs(gradient[loose])) < GRADIENT_LIMIT || steps == 10) break
    root <- cholesky(hessian, loose)
    if (is.null(root)) break
    move <- -backsolve(root, backsolve(root, gradient[loose], transpose = TRUE))
    trial <- pmin(pmax(replace(x, loose, x[loose] + move), p$lower), p$upper)
    if (!isTRUE(obj$fn(trial) <= obj$fn(x) + 1e-8)) break
    if (max(abs(trial - x)) > 1e-3) hessian <- NULL # a smaller step leaves it as it was
    x <- trial
  }
  end <- list(
    x = x, objective = obj$fn(x), max_gradient = max(abs(gradient[loose])),
    hessian_ok = !is.null(cholesky(hessian, loose & p$path != "iterated_sd"))
  )
  c(end, converged = end$hessian_ok && end$max_gradient < GRADIENT_LIMIT)
}

cholesky <- function(hessian, kept) tryCatch(chol(hessian[kept, kept]), error = function(e) NULL)

search <- function(obj, p, phases) {
  x <- obj$par
  for (phase in phases) x <- minimise(obj, x, p, p$phase <= phase)
  end <- finish(obj, x, p)
  if (end$converged) {
    return(end)
  }
  # A search that stalls on a plateau gets one restart, with each parameter scaled by its curvature there.
  scale <- sqrt(pmax(abs(diag(obj$he(end$x))), 1e-8))
  if (all(is.finite(scale))) finish(obj, minimise(obj, end$x, p, TRUE, scale), p) else end
}

# Answers one request of the JSON exchange.
fit_request <- function(request, constants) {
  v <- request_values(request, constants)
  data <- model_data(v)
  table <- model_parameters(request, v, data)
  obj <- model_object(data, table)
  p <- lapply(table, `[`, table$free)
  if (!is.finite(obj$fn(obj$par))) {
    return(list(failure = "the objective is not finite at the start values"))
  }
  # One phase is quickest, and enough unless the sd is iterated: that collapses if it is freed early.
  iterated <- p$path == "iterated_sd"
  end <- if (!request$phased || !any(iterated)) search(obj, p, Inf)
  if (request$phased && !isTRUE(end$converged)) end <- search(obj, p, sort(unique(p$phase)))
  if (any(end$x[iterated] <= p$lower[iterated])) {
    return(list(failure = "the recruitment sd collapsed towards zero"))
  }

  report <- obj$report(end$x)
  estimates <- split(replace(table$start, table$free, end$x), table$path)
  result <- c(end[c("objective", "max_gradient", "hessian_ok")], list(
    quantities = tracked(report, v, data),
    estimates = estimates[names(request$parameters)],
    components = as.list(data$emphasis * report$nll)[report$nll != 0]
  ))
  if (any(iterated)) result$sd_ratio <- exp(end$x[[which(iterated)]]) / sqrt(mean(report$recruit_residuals^2))
  if (request$details) {
    result$series <- list(
      year = v[["years"]], abundance = rowSums(report$N), recruits = report$N[, 1],
      biomass = rowSums(report$N * v[["biology.weight_start"]])
    )
  }
  result
}
