# Finding and changing the parts of a TMB or RTMB model. A model is a list: the package, and `args`, the
# arguments that the script gave to MakeADFun.

or <- function(value, otherwise) if (is.null(value)) otherwise else value

write_json <- function(x, file) jsonlite::write_json(x, file, auto_unbox = TRUE, digits = I(17), null = "null", na = "null")

# Replaces a package's function, also for code that calls it as package::name. `handler` is given the
# original, the arguments by name, and the caller.
intercept <- function(package, name, handler) {
  patch <- function(...) {
    original <- get(name, asNamespace(package))
    wrapper <- function() {
      caller <- parent.frame()
      handler(original, lapply(as.list(match.call())[-1], eval, caller), caller)
    }
    formals(wrapper) <- formals(original)
    attached <- intersect(paste0("package:", package), search())
    for (place in c(asNamespace(package), lapply(attached, as.environment))) {
      unlockBinding(name, place)
      assign(name, wrapper, place)
    }
  }
  if (isNamespaceLoaded(package)) patch() else setHook(packageEvent(package, "onLoad"), patch)
}

# Calls `found` with each model that the script itself builds, and a function that builds it.
on_each_model <- function(found) {
  lapply(c("TMB", "RTMB"), function(package) {
    intercept(package, "MakeADFun", function(original, args, caller) {
      build <- function() do.call(original, args, quote = TRUE)
      frames <- lapply(seq_len(sys.nframe()), function(i) environmentName(topenv(sys.frame(i))))
      if (any(frames %in% c("TMB", "RTMB"))) build() else found(list(package = package, args = args), build)
    })
  })
}

run_script <- function(script, at_line = function(line) NULL) {
  grDevices::pdf(NULL)
  set.seed(1) # a script that simulates its data must do so the same way each time
  text <- readLines(script, warn = FALSE)
  text[!validUTF8(text)] <- iconv(text[!validUTF8(text)], "latin1", "UTF-8")
  steps <- parse(text = sub("^\xef\xbb\xbf", "", text, useBytes = TRUE), keep.source = TRUE)
  for (i in seq_along(steps)) {
    at_line(attr(steps, "srcref")[[i]][[1]])
    eval(steps[[i]], globalenv())
  }
}

words <- function(code) {
  if (is.symbol(code) || is.character(code)) {
    return(as.character(code))
  }
  if (is.call(code) || is.pairlist(code)) unlist(lapply(as.list(code), words), use.names = FALSE)
}

# Where a function finds a name, unless that is in a package.
home <- function(name, place) {
  while (nzchar(name) && !isNamespace(place) && !identical(place, baseenv()) && !identical(place, emptyenv())) {
    if (exists(name, place, inherits = FALSE)) {
      return(place)
    }
    if (identical(place, globalenv())) break
    place <- parent.env(place)
  }
}

# Every variable that a function can reach, through the functions that it calls.
reached <- function(func) {
  found <- list()
  visit <- function(f) {
    for (name in setdiff(c(words(body(f)), words(formals(f))), c(names(formals(f)), "...", NA))) {
      place <- home(name, environment(f))
      if (is.null(place) || any(vapply(found, function(v) v$name == name && identical(v$place, place), NA))) next
      value <- tryCatch(get(name, place), error = function(e) NULL)
      found[[length(found) + 1]] <<- list(name = name, place = place, value = value)
      for (inner in if (is.list(value)) value else list(value)) if (typeof(inner) == "closure") visit(inner)
    }
  }
  visit(func)
  found
}

functions_of <- function(func) c(func, Filter(function(v) typeof(v) == "closure", lapply(reached(func), `[[`, "value")))

is_numbers <- function(x) is.numeric(x) && !isS4(x) && !is.object(unclass(x)) && length(x) > 0 && !inherits(x, "advector")

# The model's numeric data. RTMB models keep theirs outside MakeADFun, in variables that the function reads.
data_slots <- function(model) {
  slots <- list()
  add <- function(value, path, place, wanted) {
    if (is_numbers(value)) {
      slots[[length(slots) + 1]] <<- list(path = path, place = place, value = value)
    } else if (is.list(value) && length(path) < 4) {
      for (name in unique(names(value))) if (wanted(name)) add(value[[name]], c(path, name), place, wanted)
    }
  }
  if (model$package == "TMB") {
    add(model$args$data, character(), NULL, nzchar)
  } else {
    used <- unlist(lapply(functions_of(model$args$func), function(f) words(body(f))))
    for (v in reached(model$args$func)) add(v$value, v$name, v$place, function(name) nzchar(name) && name %in% used)
  }
  names(slots) <- make.unique(vapply(slots, function(slot) paste(slot$path, collapse = "$"), ""))
  slots
}

with_data <- function(model, slot, value) {
  put <- function(x, path) {
    if (!length(path)) {
      return(value)
    }
    x[[path[1]]] <- put(x[[path[1]]], path[-1])
    x
  }
  if (is.null(slot$place)) {
    model$args$data <- put(model$args$data, slot$path)
  } else {
    assign(slot$path[1], put(get(slot$path[1], slot$place), slot$path[-1]), slot$place)
  }
  model
}

is_call <- function(code, names) is.call(code) && is.symbol(code[[1]]) && as.character(code[[1]]) %in% names

# Passes each term that adds to the function's result through `change`, which also gets its statement's
# number and the variables that hold it.
map_terms <- function(f, change) {
  steps <- if (is_call(body(f), "{")) body(f) else call("{", body(f))
  statement <- 0
  summands <- function(code, visit) {
    if (!is_call(code, c("+", "-", "(", "return"))) {
      return(visit(code))
    }
    for (i in seq_along(code)[-1]) code[[i]] <- summands(code[[i]], visit)
    code
  }
  assigned <- function(code, name, visit) {
    if (!is.call(code) || is_call(code, "function")) {
      return(code)
    }
    target <- if (is_call(code, c("<-", "="))) code[[2]]
    if (identical(if (is_call(target, "[")) target[[2]] else target, as.name(name))) {
      return(visit(code))
    }
    for (i in seq_along(code)) if (is.call(code[[i]])) code[[i]] <- assigned(code[[i]], name, visit)
    code
  }
  uses <- function(code, name) {
    if (is_call(code, c("REPORT", "ADREPORT", "print", "cat"))) {
      return(0)
    }
    if (is.call(code)) sum(vapply(as.list(code), uses, 0, name)) else as.numeric(identical(code, as.name(name)))
  }
  only_adds <- function(name) {
    counted <- 0
    assigned(steps, name, function(code) {
      counted <<- counted + 1
      summands(code[[3]], function(term) {
        counted <<- counted + identical(term, code[[2]])
        term
      })
      code
    })
    counted > 0 && uses(steps, name) == counted + 1
  }
  waiting <- list()
  terms_of <- function(code, target, holders) {
    statement <<- statement + 1
    summands(code, function(term) {
      part <- if (is_call(term, "sum") && length(term) == 2) term[[2]] else term
      if (identical(term, target) || !length(all.vars(term))) {
        term
      } else if (is.symbol(part) && only_adds(as.character(part))) {
        waiting[[length(waiting) + 1]] <<- c(as.character(part), holders)
        term
      } else {
        change(term, statement, holders)
      }
    })
  }
  steps[[length(steps)]] <- terms_of(steps[[length(steps)]], NULL, character())
  while (length(waiting)) {
    holders <- waiting[[1]]
    waiting <- waiting[-1]
    steps <- assigned(steps, holders[1], function(code) {
      code[[3]] <- terms_of(code[[3]], code[[2]], holders)
      code
    })
  }
  body(f) <- steps
  f
}

# Applies map_terms to an RTMB model. Its function may only hand on to another, as function(p) f(p, data) does.
with_terms <- function(model, change) {
  if (model$package == "TMB") {
    return(model)
  }
  func <- model$args$func
  code <- body(func)
  while (is_call(code, c("{", "return")) && length(code) == 2) code <- code[[2]]
  callee <- if (is_call(code, "do.call")) code[[2]] else if (is.call(code)) code[[1]]
  name <- if (is.symbol(callee) || is.character(callee)) as.character(callee) else ""
  place <- home(name, environment(func))
  if (!is.null(place) && typeof(get(name, place)) == "closure") {
    environment(func) <- list2env(stats::setNames(list(map_terms(get(name, place), change)), name), parent = environment(func))
  } else {
    func <- map_terms(func, change)
  }
  model$args$func <- func
  model
}

with_weights <- function(model, weights) {
  if (all(unlist(weights) == 1)) {
    return(model)
  }
  number <- 0
  with_terms(model, function(term, ...) {
    number <<- number + 1
    weight <- or(weights[[as.character(number)]], 1)
    if (weight == 1) term else call("*", weight, call("(", term))
  })
}

# RTMB also takes one vector in place of a list of parameters.
with_parameter_list <- function(model) {
  if (is.numeric(model$args$parameters)) {
    inner <- model$args$func
    model$args$parameters <- stats::setNames(list(model$args$parameters), names(formals(inner)))
    model$args$func <- eval(quote(function(p) do.call(inner, p)), list2env(list(inner = inner), parent = baseenv()))
  }
  model
}

# For each element of a parameter, which estimate it takes; NA where it is fixed.
levels_of <- function(model, name) {
  mapped <- model$args$map[[name]]
  if (is.null(mapped)) seq_along(model$args$parameters[[name]]) else as.integer(factor(mapped))
}

build <- function(model, ...) {
  args <- model$args
  args[names(list(...))] <- list(...)
  args$silent <- TRUE
  do.call(getExportedValue(model$package, "MakeADFun"), args, quote = TRUE)
}

# What the model gives to REPORT and ADREPORT, by name.
reported <- function(model, obj, par) {
  values <- obj$report(par)
  extra <- tryCatch(
    {
      derived <- build(model, parameters = obj$env$parList(par = par), random = NULL, profile = NULL, ADreport = TRUE)
      numbers <- derived$fn(derived$par)
      split(unname(numbers), factor(names(numbers), unique(names(numbers))))
    },
    error = function(e) list()
  )
  Filter(is_numbers, c(values, extra[setdiff(names(extra), names(values))]))
}
