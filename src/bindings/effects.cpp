// Groups of rows, and what the pattern of absorbed levels decides. See R/model-absorbed.R.
#include "bindings/r_model.h"

#include "effects/connections.h"
#include "effects/leverages.h"
#include "effects/redundancy.h"
#include "effects/slope_basis.h"
#include "passes/projected_columns.h"

using namespace fastirls;
using Rcpp::Named;

// Numbers the distinct values of x from 1, in increasing order; with `outer` values, their distinct
// pairs. `first` has the first row of each. NULL unless all the values are whole and close enough
// together for a table.
SEXP dense_codes(SEXP x, SEXP outer = R_NilValue) {
  constexpr double kEntriesPerRow = 8;
  constexpr double kSmallTable = 1e5;
  const Index rows = Rf_xlength(x);
  const Numbers values = numbers(x, rows);
  const Numbers major = optional_numbers(outer, rows);
  const ValueSummary own = kernels().summarise_values(values, rows);
  const ValueSummary other = major ? kernels().summarise_values(major, rows) : ValueSummary{{0, 0}};
  const double span = own.range.high - own.range.low + 1;
  const double size = span * (other.range.high - other.range.low + 1);
  if (rows == 0 || !own.finite || !other.finite || own.fraction > 0 || other.fraction > 0 ||
      size > kSmallTable + kEntriesPerRow * static_cast<double>(rows))
    return R_NilValue;

  std::vector<int, CacheAligned<int>> table(static_cast<std::size_t>(size));
  // Calls visit(row, its entry of the table), from the last row to the first.
  const auto for_entries = [&](auto visit) {
    const auto low = own.range.low;
    const auto major_low = other.range.low;
    const auto stride = static_cast<Index>(span);
    if (values.integer == nullptr || major.real != nullptr) {
      for (Index i = rows - 1; i >= 0; --i)
        visit(i, table[static_cast<Index>(values[i] - low +
                                          (major ? span * (major[i] - major_low) : 0))]);
      return;
    }
    const Index start = static_cast<Index>(low) + stride * static_cast<Index>(major_low);
    for (Index i = rows - 1; i >= 0; --i)
      visit(i, table[values.integer[i] + (major ? stride * major.integer[i] : 0) - start]);
  };
  for_entries([](Index i, int& entry) { entry = static_cast<int>(i + 1); });
  std::vector<int> first;
  for (int& entry : table) {
    if (entry == 0) continue;
    first.push_back(entry);
    entry = static_cast<int>(first.size());
  }
  // Codes that are already in order, as a factor's are, need no copy.
  const bool same = !major && values.integer != nullptr && own.range.low == 1 &&
                    first.size() == table.size() &&
                    (Rf_isObject(x) == FALSE || Rf_isFactor(x) == TRUE);
  const Rcpp::RObject codes = same ? Rcpp::RObject(x) : fresh_vector(INTSXP, rows);
  if (!same) for_entries([code = INTEGER(codes)](Index i, int entry) { code[i] = entry; });
  return Rcpp::List::create(Named("codes") = codes, Named("first") = first);
}

// `rounds` and the two columns of `splits` are as from perfect_levels(), and `rows` has those that
// went, counted from 1.
Rcpp::List perfect_groups(SEXP factors, SEXP family, SEXP response, int threads) {
  const Effects effects = effects_from(factors);
  const Family f = family_from(family);
  const Numbers y = numbers(element(response, "y"), effects.rows);
  const Numbers prior = optional_numbers(element(response, "weights"), effects.rows);
  PerfectLevels found{std::vector<int>(effects.levels()), {}};
  std::vector<int> rows;
  if (f.can_separate()) {
    std::vector<signed char> sides(effects.rows);
    for_runs(effects.rows, 1, threads, [&](Index first, Index count) {
      for (Index i = first; i < first + count; ++i)
        sides[i] = has_weight(prior, i) ? static_cast<signed char>(f.side(y[i])) : kIgnored;
    });
    found = perfect_levels(effects, sides, executor_with(threads));
    for (int i = 0; i < effects.rows; ++i) {
      if (sides[i] == kIgnored && has_weight(prior, i)) rows.push_back(i + 1);
    }
  }
  Rcpp::NumericMatrix splits(static_cast<int>(found.splits.size()), 2);
  for (int j = 0; j < splits.nrow(); ++j) {
    splits(j, 0) = found.splits[j].low;
    splits(j, 1) = found.splits[j].high;
  }
  return Rcpp::List::create(Named("rounds") = found.rounds, Named("rows") = rows,
                            Named("splits") = splits);
}

// The `values` u of a further slope x, and its `basis`, for a factor and its earlier slopes.
SEXP effects_slope(SEXP factors, SEXP x, SEXP weights, int threads) {
  const Effects effects = effects_from(factors);
  std::vector<const double*> earlier;
  for (Index j = 1; j < effects.depth(0); ++j) earlier.push_back(effects.factors[j].values);
  const Rcpp::RObject values = fresh_doubles(effects.rows, R_NilValue, threads);
  const SlopeBasis found =
      slope_basis(effects.factors[0], effects.rows, numbers(x, effects.rows),
                  optional_numbers(weights, effects.rows), earlier, REAL(values));
  const Rcpp::NumericMatrix shares(static_cast<int>(effects.factors[0].levels),
                                   static_cast<int>(effects.depth(0)), found.shares.begin());
  const Rcpp::RObject basis =
      named_list({{"origin", found.origin}, {"shares", shares}, {"scale", found.scale}});
  return named_list({{"values", values}, {"basis", basis}});
}

// The `members` of find_redundancy(), and its `rank` or NA.
SEXP effects_redundancy(SEXP factors, SEXP weights, int threads) {
  const Effects effects = effects_from(factors);
  if (effects.depth(0) == effects.list().count) Rcpp::stop("one factor has no redundancy");
  const Redundancy found =
      find_redundancy(effects, optional_numbers(weights, effects.rows), executor_with(threads));
  return named_list({{"rank", found.rank ? static_cast<int>(*found.rank) : NA_INTEGER},
                     {"members", found.members}});
}

std::vector<int> effects_components(SEXP pair, SEXP weights) {
  const Effects effects = effects_from(pair);
  if (effects.factors.size() != 2) Rcpp::stop("components are those of two factors");
  return components(effects, optional_numbers(weights, effects.rows));
}

// With slopes, `kept` marks the levels of those that count.
SEXP effects_null_space(SEXP factors, SEXP weights, int threads, SEXP kept = R_NilValue) {
  const Effects effects = effects_from(factors);
  const Numbers prior = optional_numbers(weights, effects.rows);
  const Executor executor = executor_with(threads);
  const std::optional<NullSpace> found =
      effects.has_slopes() ? null_space(effects, prior, numbers(kept, effects.levels()), executor)
                           : null_space(effects, prior, executor);
  if (!found) return R_NilValue;
  return Rcpp::List::create(Named("dimension") = static_cast<double>(found->dimension),
                            Named("member") = found->member);
}

SEXP effects_leverages(SEXP factors, const Rcpp::NumericVector& weights, int threads) {
  const Effects effects = effects_from(factors);
  const double* w = numbers(weights, effects.rows).real;
  const Rcpp::RObject out = fresh_doubles(effects.rows, R_NilValue, threads);
  effect_leverages(effects, w, executor_with(threads), REAL(out));
  return out;
}

// The `values` a with F'WF a = d, for each column d of `sides`, and whether they `converged`.
Rcpp::List effects_solve(SEXP factors, const Rcpp::NumericVector& weights, const arma::mat& sides,
                         SEXP control, int threads) {
  constexpr double kTolerance = 1e-8;
  const Effects effects = effects_from(factors);
  if (static_cast<Index>(sides.n_rows) != effects.levels()) Rcpp::stop("a side lacks some levels");
  EffectSystem system(effects, executor_with(threads),
                      kInnerIterations * control_from(control).max_iterations);
  system.weigh(numbers(weights, effects.rows).real);
  arma::mat values;
  const EffectOutcome outcome =
      system.solve(sides, kTolerance, std::vector<Accuracy>(sides.n_cols), values);
  return Rcpp::List::create(Named("values") = values, Named("converged") = outcome.converged);
}

// What the absorbed effects leave of the regressors of a design, given the `projections` of its
// standardised columns. With `groups`, the sums by group of those rows times their multipliers.
SEXP effects_residuals(SEXP design, const Rcpp::NumericMatrix& projections, int threads,
                       SEXP multipliers = R_NilValue, SEXP groups = R_NilValue) {
  const auto x = design_from(design, executor_with(threads));
  const Index rows = x->rows();
  const Index p = x->regressors().columns();
  if (projections.nrow() != x->effects().levels() || projections.ncol() != p)
    Rcpp::stop("the projections do not match the design");
  const ProjectedColumns columns(*x, projections.begin());
  if (Rf_isNull(groups) == TRUE) {
    const Rcpp::RObject out = fresh_matrix(rows, p, threads);
    columns.write(executor_with(threads), REAL(out));
    return out;
  }
  const int* codes = integers(groups, rows);
  const ValueSummary found = kernels().summarise_values({nullptr, codes}, rows);
  if (rows == 0 || !found.finite || found.range.low < 1)
    Rcpp::stop("groups must be numbered from 1");
  Effects by{rows};
  by.add(codes, static_cast<Index>(found.range.high));
  const Rcpp::RObject out = fresh_matrix(by.levels(), p);
  columns.sum_by(by, numbers(multipliers, rows), executor_with(threads), REAL(out));
  return out;
}
