# TMB's side of the state-space benchmark, run in the folder of the compiled template.
#   Rscript state_space.R DATA.json OUT.json
arguments <- commandArgs(trailingOnly = TRUE)
given <- jsonlite::fromJSON(arguments[1])
invisible(loadNamespace("TMB"))
dyn.load(TMB::dynlib("state_space"))

began <- proc.time()
random <- c("log_numbers", "log_q")
obj <- TMB::MakeADFun(given$data, given$start, random = random, DLL = "state_space", silent = TRUE)
# This scale needs 15 gradients on WFM-03, where the default needs 27.
end <- nlminb(obj$par, obj$fn, obj$gr, scale = 5)
fitted <- proc.time()
report <- TMB::sdreport(obj, end$par, getReportCovariance = FALSE)
spent <- rbind(fitted - began, proc.time() - fitted)
jsonlite::write_json(list(
  # TMB's objective holds a multiple of ln 2 pi for each random effect.
  objective = end$objective + length(obj$env$random) * log(2 * pi) / 2,
  converged = report$pdHess && max(abs(report$gradient.fixed)) < 0.01,
  biomass = report$value, biomass_errors = report$sd, gradients = end$evaluations[["gradient"]],
  seconds = spent[, "elapsed"], cpu_seconds = spent[, "user.self"] + spent[, "sys.self"]
), arguments[2], auto_unbox = TRUE, digits = NA)
