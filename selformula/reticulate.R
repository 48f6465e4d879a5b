# What reticulate loses on the way between R and selformula. It defines as_r() and as_py(), and lets formulas pass.
#
#   sf <- reticulate::import("selformula", convert = FALSE)
#   source(as.character(sf$R_FUNCTIONS))

# A result as an R value: a table as a data frame with its index as columns, a Series as a named vector.
as_r <- function(x) {
  if (!is.null(attr(x, "pandas.index"))) {
    stop("reticulate has converted this table already, and may have lost its labels. ",
         'Use import("selformula", convert = FALSE).')
  }
  if (!inherits(x, "python.builtin.object")) return(x)
  build <- function(plan) {
    part <- function(name) reticulate::py_to_r(plan$get(name))
    items <- function() {
      listed <- plan$get("items")
      lapply(seq_len(reticulate::py_len(listed)) - 1L, function(i) build(reticulate::py_get_item(listed, i)))
    }
    labels <- unlist(part("names"))
    switch(part("form"),
      object = if (is.null(part("object"))) NULL else plan$get("object"),
      list = structure(items(), names = labels),
      table = structure(
        items(), names = make.unique(as.character(labels)), row.names = seq_len(part("rows")),
        class = "data.frame", notes = unlist(part("notes"))
      ),
      vector = {
        known <- as.logical(part("known"))
        values <- as.vector(rep(NA, length(known)), part("type"))
        values[known] <- as.vector(part("values"), part("type"))
        structure(values, dim = part("dim"), names = labels)
      }
    )
  }
  build(reticulate::import("selformula.r_values", convert = FALSE)$described(x))
}

# A data frame as one of pandas. By itself, reticulate makes TRUE or FALSE of a logical NA, stops at a missing date,
# moves times to UTC, forgets a duration's unit, and numbers the rows from 0.
as_py <- function(x) {
  if (!is.data.frame(x)) stop("as_py() takes a data frame, not ", class(x)[1], ". Pass other values as they are.")
  pandas <- reticulate::import("pandas", convert = FALSE)
  # Lists, because a vector of length one would arrive as a single value.
  cells <- function(values) replace(as.list(unname(values)), is.na(values), list(NULL))
  series <- function(values, ...) pandas$Series(cells(values), ...)
  column <- function(values, name) {
    if (inherits(values, c("Date", "POSIXt"))) {
      pandas$to_datetime(series(format(values, "%Y-%m-%d %H:%M:%OS6")))
    } else if (inherits(values, "difftime")) {
      pandas$to_timedelta(series(as.numeric(values, units = "secs"), dtype = "float64"), unit = "s")
    } else if (is.factor(values) || inherits(values, "integer64")) {
      series(as.character(values), dtype = "object")
    } else if (!is.atomic(values) || NCOL(values) > 1) {
      stop("the column '", name, "' holds a list or a matrix. Unnest it, or leave it out.", call. = FALSE)
    } else {
      series(as.vector(values), dtype = if (is.numeric(values)) "float64" else "object")
    }
  }
  frame <- pandas$concat(unname(Map(column, x, names(x))), axis = 1L, keys = as.list(names(x)))
  frame$set_axis(as.list(attr(x, "row.names")))
}

registerS3method("r_to_py", "formula", envir = asNamespace("reticulate"), function(x, convert = FALSE) {
  reticulate::r_to_py(paste(trimws(deparse(x, width.cutoff = 500L)), collapse = " "), convert = convert)
})
