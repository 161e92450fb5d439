// The traits of a family, and its per-row quantities.
#include "bindings/r_model.h"

#include "design/term_design.h"

using namespace fastirls;

// The description that R remembers for a family of stats, if this one has the same code; or NULL.
SEXP standard_description(SEXP family, SEXP remembered) {
  // No family or link of stats has a longer name, and R refuses to look up a huge one.
  constexpr int kLongestName = 100;
  if (TYPEOF(family) != VECSXP) return R_NilValue;
  std::string key;
  for (SEXP part : {element(family, "family"), element(family, "link")}) {
    if (TYPEOF(part) != STRSXP || Rf_xlength(part) != 1 ||
        LENGTH(STRING_ELT(part, 0)) > kLongestName)
      return R_NilValue;
    key += (key.empty() ? "" : " ") + std::string(CHAR(STRING_ELT(part, 0)));
  }
  if (key.empty()) return R_NilValue;
  SEXP standard = Rcpp::Environment(remembered).get(key);
  SEXP code = element(standard, "code");
  SEXP parts = Rf_getAttrib(code, R_NamesSymbol);
  // As identical(ignore.environment = TRUE, ignore.srcref = FALSE).
  constexpr int kWithSourceReferences = 32;
  for (R_xlen_t k = 0; k < Rf_xlength(code); ++k) {
    SEXP own = element(family, CHAR(STRING_ELT(parts, k)));
    if (R_compute_identical(own, VECTOR_ELT(code, k), kWithSourceReferences) == FALSE)
      return R_NilValue;
  }
  return element(standard, "described");
}

// What R needs to know of a native family.
Rcpp::List family_traits(SEXP description) {
  using Rcpp::Named;
  const Family family = family_from(description);
  return Rcpp::List::create(
      Named("proportions") = family.proportions, Named("admits_negatives") = family.mu.low < 0,
      Named("admits_zeros") = family.distribution->support(family.parameter) != Support::positive,
      Named("variance_power") = family.distribution->variance_power(family.parameter),
      Named("highest_mu") = std::min(family.mu.high, family.link->means.high),
      Named("eta_domain") = Rcpp::NumericVector{family.eta.low, family.eta.high});
}

Rcpp::NumericVector response_totals(SEXP response) {
  const Response rows = response_from(response);
  const ResponseSummary summary = summarise(rows);
  return Rcpp::NumericVector::create(Rcpp::Named("rows") = static_cast<double>(rows.rows),
                                     Rcpp::Named("rows_with_weight") = summary.rows_with_weight,
                                     Rcpp::Named("weight") = summary.weight,
                                     Rcpp::Named("weighted_y") = summary.weighted_y);
}

// Pearson or deviance residuals, for a native family.
SEXP family_residuals(SEXP family, SEXP response, SEXP mu, bool pearson, int threads) {
  const Response rows = response_from(response);
  const Rcpp::RObject out = fresh_doubles(rows.rows, Rf_getAttrib(mu, R_NamesSymbol));
  const Family f = family_from(family);
  const Numbers means = numbers(mu, rows.rows);
  double* to = REAL(out);
  LocalPass write{[&](Tile& tile) {
    TileVector& mean = tile.now.mu;
    TileVector& unit = tile.scratch;
    kernels().read(means.from(tile.first), tile.count, 0, 1, mean.data());
    if (pearson)
      f.distribution->variance(mean.data(), padded(tile.count), f.parameter, unit.data());
    if (!pearson) tile.rows.unit_deviances(mean, unit);
    for (Index i = 0; i < tile.count; ++i) {
      const double prior = tile.rows.prior()[i];
      const double raw = tile.rows.y()[i] - mean[i];
      to[tile.first + i] = pearson ? raw * std::sqrt(prior / unit[i])
                                   : std::copysign(std::sqrt(std::max(prior * unit[i], 0.0)), raw);
    }
  }};
  write.write_zero_weight = [&](const Tile& tile) {
    for (const int i : tile.rows.zero_weight()) to[tile.first + i] = 0;
  };
  const TermDesign no_columns({}, rows.rows, {}, false, {});
  LocalRows({no_columns, f, rows, executor_with(threads)}).reduce({}, write);
  return out;
}

// Everything that the kernels of a native family compute, for the tests. `link` is at the mean mu.
Rcpp::List family_values(SEXP family, std::vector<double> eta, std::vector<double> y,
                         std::vector<double> mu) {
  const Family f = family_from(family);
  const std::size_t count = eta.size();
  const Index rows = padded(static_cast<Index>(count));
  for (std::vector<double>* input : {&eta, &y, &mu}) input->resize(rows, 0.5);
  std::vector<std::vector<double>> out(7, std::vector<double>(rows));
  const Link& link = *f.link;
  const Distribution& distribution = *f.distribution;
  link.mean(eta.data(), rows, f.link_parameter, out[0].data(), out[1].data());
  link.curvature(eta.data(), out[0].data(), rows, f.link_parameter, out[2].data());
  link.eta(mu.data(), rows, f.link_parameter, out[3].data());
  distribution.variance(mu.data(), rows, f.parameter, out[4].data());
  distribution.growth(mu.data(), rows, f.parameter, out[5].data());
  distribution.deviance(y.data(), mu.data(), rows, f.parameter, out[6].data());
  for (std::vector<double>& values : out) values.resize(count);
  Rcpp::List result = Rcpp::wrap(out);
  result.names() =
      Rcpp::CharacterVector{"mean", "slope", "curvature", "link", "variance", "growth", "deviance"};
  return result;
}
