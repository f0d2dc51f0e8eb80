# TMB's side of benchmarks/speed.py, run in the external unit's folder.
#   Rscript battery.R battery PLAN.json OUT.json CORES    every scenario, in this one process
#   Rscript battery.R single PLAN.json OUT.json REPEATS   the seconds of each of several baseline fits
# A last argument "plain" leaves nlminb's scale at its default.
for (file in c("model.R", "projection.R", "fit.R")) source(file)
invisible(loadNamespace("TMB"))
dyn.load(TMB::dynlib("whitefish"))

arguments <- commandArgs(trailingOnly = TRUE)
plan <- jsonlite::fromJSON(arguments[2], simplifyDataFrame = FALSE)
constants <- jsonlite::fromJSON("constants.json")
count <- as.integer(arguments[4])
if (identical(arguments[5], "plain")) SCALE <- 1

converged <- function(fit) is.null(fit$failure) && fit$hessian_ok && fit$max_gradient < GRADIENT_LIMIT

from_solution <- function(request, estimates) {
  for (path in names(estimates)) {
    if (!any(request$parameters[[path]]$fixed)) request$parameters[[path]]$start <- estimates[[path]]
  }
  request$phased <- FALSE
  request
}

# A change to the objective is fitted twice, and the lower converged fit is reported.
fit_scenario <- function(scenario, baseline) {
  request <- modifyList(plan$baseline, scenario$changes)
  requests <- list(request)
  if (!scenario$same_objective) requests[[2]] <- from_solution(request, baseline$estimates)
  fits <- Filter(converged, lapply(requests, fit_request, constants))
  if (length(fits) == 0) {
    return(list(status = "fc"))
  }
  summarise(fits[[which.min(sapply(fits, `[[`, "objective"))]])
}

summarise <- function(fit) c(list(status = "ok", objective = fit$objective), fit$quantities)

baseline <- fit_request(plan$baseline, constants)
if (!converged(baseline)) stop("TMB's baseline did not converge")
if (arguments[1] == "single") {
  result <- replicate(count, system.time(fit_request(plan$baseline, constants), gcFirst = FALSE)[["elapsed"]])
} else {
  cores <- if (.Platform$OS.type == "windows") 1 else count # R cannot fork on Windows
  fits <- parallel::mclapply(plan$scenarios, fit_scenario, baseline, mc.cores = cores)
  for (fit in fits) if (inherits(fit, "try-error")) stop(fit)
  result <- c(list("0" = summarise(baseline)), fits)
}
jsonlite::write_json(result, arguments[3], auto_unbox = arguments[1] != "single", digits = NA)
