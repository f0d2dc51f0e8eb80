# The program of the external unit: reads request.json, fits, and writes result.json.
for (file in c("model.R", "projection.R", "fit.R")) source(file)
dyn.load(TMB::dynlib("whitefish"))

result <- fit_request(jsonlite::fromJSON("request.json"), jsonlite::fromJSON("constants.json"))
# Without digits = NA, jsonlite rounds to four decimals.
jsonlite::write_json(result, "result.json", auto_unbox = TRUE, digits = NA)
