# Compiles a template in the working folder:  Rscript compile.R [NAME] [CppAD | TMBad]
# Leaving out -g keeps the library small enough to copy.
arguments <- commandArgs(trailingOnly = TRUE)
template <- paste0(c(arguments, "whitefish")[1], ".cpp")
framework <- if (length(arguments) > 1) arguments[2] else "CppAD"
if (TMB::compile(template, flags = "-O2", framework = framework) != 0) stop(template, " did not compile")
