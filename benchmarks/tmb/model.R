# From a request of the JSON exchange to TMB's data and parameters.

# Every changeable value of a request, with the observations that never change, by path.
request_values <- function(request, constants) {
  c(request$inputs, request$emphases, request$settings, constants)
}

# Position in the template's enums, from 0.
code <- function(value, choices) match(value, choices) - 1L

otherwise <- function(value, default) if (is.null(value)) default else value

model_data <- function(v) {
  fleets <- paste0("fleets.", v[["fleets"]], ".")
  by_fleet <- function(name, default = NULL) {
    sapply(fleets, function(f) otherwise(v[[paste0(f, name)]], default), simplify = "array", USE.NAMES = FALSE)
  }
  known <- function(x) replace(x, !is.finite(x), 0)
  weight <- v[["biology.weight_spawning"]]
  per_female <- if (v[["biology.eggs"]] == "linear") {
    pmax(v[["biology.linear_fecundity.intercept"]] + v[["biology.linear_fecundity.slope"]] * weight, 0)
  } else {
    v[["biology.fecundity"]] * weight
  }
  in_biomass <- by_fleet("catch.measure") == "biomass"
  fish_weight <- by_fleet("mean_weight")
  fish_weight[, in_biomass] <- 1
  parts <- c("catch", "catchability", "selectivity", "composition")
  components <- c("natural_mortality", "recruitment", paste0(rep(fleets, each = 4), parts))
  by_component <- function(name, default) {
    vapply(components, function(k) as.numeric(otherwise(v[[paste0(k, name)]], default)), 0)
  }
  varies <- c("constant", "white_noise", "random_walk", "quadratic")
  list(
    eggs_per_fish = v[["biology.proportion_female"]] * v[["biology.maturity"]] * per_female,
    spawning_time = v[["biology.spawning_time"]],
    lag = v[["first_age"]] + 1L,
    initial_ages = v[["initial_ages"]] - v[["first_age"]],
    recruit_curve = code(v[["recruitment.curve"]], c("ricker", "beverton_holt", "free")),
    log_median_m = log(v[["natural_mortality.prior.median"]]),
    effort = by_fleet("effort") * by_fleet("effort_adjustment", rep(1, nrow(weight))),
    observed = known(by_fleet("harvest") / fish_weight / by_fleet("reported_fraction", rep(1, nrow(weight)))),
    catch_weight = by_fleet("weight_at_age"),
    proportions = by_fleet("proportions"),
    sample_size = by_fleet("sample_size"),
    size = by_fleet("size"),
    reference = by_fleet("reference"),
    curve = code(by_fleet("curve"), c("logistic", "double_logistic", "lognormal")),
    q_varies = code(by_fleet("q_varies"), varies),
    p1_varies = code(by_fleet("p1_varies"), varies),
    in_biomass = as.integer(in_biomass),
    is_gamma = as.integer(by_fleet("catch.likelihood") == "gamma"),
    is_dirichlet = as.integer(by_fleet("composition.likelihood") == "dirichlet"),
    emphasis = by_component(".emphasis", 1),
    log_sd_given = log(by_component(".sd", 1)),
    times_sigma = as.integer(by_component(".times_sigma", 0))
  )
}

# One row for each element of the template's parameters, in the template's order.
model_parameters <- function(request, v, data) {
  years <- nrow(data$effort)
  fleets <- paste0("fleets.", v[["fleets"]], ".")
  given <- request$parameters
  if (isTRUE(v[["recruitment.iterate"]] > 0)) {
    # Iterating the sd ends where the objective is stationary in it, so it is fitted with the rest.
    given[["iterated_sd"]] <- list(
      start = log(v[["recruitment.iterate"]]), fixed = FALSE, lower = log(0.01), upper = log(20), phase = 5
    )
  }
  unused <- if (v[["recruitment.curve"]] == "free") c("recruitment.log_alpha", "recruitment.log_beta", "iterated_sd")
  each <- function(names) paste0(rep(fleets, each = length(names)), names)
  paths <- list(
    log_m = "natural_mortality.log_m", log_scale = "population.log_scale", deviations = "population.deviations",
    log_alpha = "recruitment.log_alpha", log_beta = "recruitment.log_beta", log_sigma = "variance.log_sigma",
    log_recruit_sd = "iterated_sd", log_q = each("catchability.log_q"),
    q_deviations = each("catchability.deviations"), log_p = each(paste0("selectivity.log_p", 1:4)),
    trend = each(paste0("selectivity.trend", 1:2)), p1_steps = each("selectivity.deviations")
  )
  rows <- function(name, path) {
    p <- otherwise(given[[path]], list(start = 0, fixed = TRUE, lower = 0, upper = 0, phase = 1))
    n <- length(p$start)
    before <- if (name %in% c("q_deviations", "p1_steps")) years - n else 0 # a walk has no first step
    list(
      name = rep(name, before + n), path = c(rep("", before), rep(path, n)), start = c(rep(0, before), p$start),
      free = c(rep(FALSE, before), !p$fixed & !path %in% unused),
      lower = rep(p$lower, before + n), upper = rep(p$upper, before + n), phase = rep(p$phase, before + n)
    )
  }
  do.call(Map, c(list(c), unname(Map(rows, rep(names(paths), lengths(paths)), unlist(paths)))))
}

model_object <- function(data, table) {
  name <- factor(table$name, unique(table$name))
  parameters <- split(table$start, name)
  for (key in c("q_deviations", "log_p", "trend", "p1_steps")) {
    parameters[[key]] <- matrix(parameters[[key]], ncol = ncol(data$effort))
  }
  map <- lapply(split(table$free, name), function(free) factor(ifelse(free, seq_along(free), NA)))
  TMB::MakeADFun(data, parameters, map, DLL = "whitefish", silent = TRUE)
}
