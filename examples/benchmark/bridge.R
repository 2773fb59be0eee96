# For posteriors.py. Without a file of values, this writes the points at which bridge_sampler asks for them.
arguments <- commandArgs(TRUE)
setwd(arguments[1])
numbers <- function(name) readBin(name, "double", file.size(name) / 8)
rows <- matrix(numbers("draws"), ncol = as.integer(arguments[2]), byrow = TRUE)
colnames(rows) <- paste0("x", seq_len(ncol(rows)))

known <- file.exists("values")
if (known) values <- numbers("values") else points <- file("points", "wb")
calls <- 0
log_posterior <- function(x, data) {
  calls <<- calls + 1
  if (known) return(values[calls])
  writeBin(as.double(x), points)
  0
}

library(bridgesampling)
set.seed(1)
seconds <- system.time(found <- try(bridge_sampler(
  rows[-(1:2), ], log_posterior = log_posterior, data = NULL, lb = rows[1, ], ub = rows[2, ],
  method = arguments[3], maxiter = if (known) 1000 else 1, silent = TRUE
)))[["elapsed"]]
if (known) cat(if (inherits(found, "try-error")) NA else found$logml, seconds) else close(points)
