// Seeded data, comparisons, and a problem in memory.
#pragma once

#include <doctest/doctest.h>

#include <optional>

#include "design/multi_design.h"
#include "design/term_design.h"
#include "irls/problem.h"
#include "targets/target.h"

namespace fastirls {

class Random {
 public:
  explicit Random(int seed) : generator_(seed) {}
  arma::mat uniform(Index rows, Index columns, double low = -1, double high = 1) {
    arma::mat x(rows, columns);
    for (double& value : x)
      value = low + (high - low) * std::ldexp(static_cast<double>(generator_()) + 0.5, -32);
    return x;
  }
  std::vector<int> codes(Index rows, int levels) {
    return arma::conv_to<std::vector<int>>::from(arma::vec(uniform(rows, 1, 1, levels + 1)));
  }

 private:
  std::mt19937 generator_;
};

// The largest difference relative to the largest expected value; infinite for a NaN.
inline double error(const arma::mat& actual, const arma::mat& expected) {
  if (arma::size(actual) != arma::size(expected) || actual.has_nan() || expected.has_nan())
    return kInfinity;
  if (expected.empty()) return 0;
  return arma::abs(actual - expected).max() / std::max(arma::abs(expected).max(), 1e-300);
}

inline arma::mat as_matrix(const Gram& gram) {
  arma::mat x(gram.shape.columns, gram.shape.columns);
  for (Index j = 0; j < gram.shape.columns; ++j) {
    for (Index i = 0; i < gram.shape.columns; ++i) x(i, j) = gram(i, j);
  }
  return x;
}

template <typename Check>
void for_each_target(Check check) {
  const Target* before = chosen_target();
  for (const Target* target : available_targets()) {
    INFO(std::string(target->name));
    chosen_target() = target;
    check();
  }
  chosen_target() = before;
}

// The columns are `numbers`, then indicators of all but the first of some levels. `x` is that model
// matrix, written out by hand. The design is not rescaled, so the two have the same coefficients.
struct Sample {
  Sample(const arma::mat& numbers, std::vector<int> level_codes, int levels, arma::vec response,
         arma::vec weights, const Family& family, int threads = 1)
      : x(numbers),
        codes(std::move(level_codes)),
        y(std::move(response)),
        prior(std::move(weights)) {
    const auto rows = static_cast<Index>(x.n_rows);
    const auto width = static_cast<Index>(x.n_cols);
    x.resize(rows, width + std::max(levels - 1, 0));
    for (Index i = 0; i < rows && levels > 0; ++i) {
      if (codes[i] > 1) x(i, width + codes[i] - 2) = 1;
    }
    terms = {{Variable{width, {x.memptr(), nullptr}}}};
    if (levels > 0) terms.push_back({Variable{levels - 1, {}, codes.data(), 1, levels}});
    problem.scaling = {std::vector<double>(x.n_cols, 0), std::vector<double>(x.n_cols, 1)};
    design = std::make_unique<TermDesign>(terms, rows, problem.scaling, false, Numbers{});
    problem.family = family;
    problem.executor.threads = threads;
    const Response rows_response{rows, {y.memptr(), nullptr}, {prior.memptr(), nullptr}, {}, {},
                                 {}};
    problem.rows.local =
        &local.emplace(Data{*design, problem.family, rows_response, problem.executor});
    problem.all_rows = static_cast<double>(rows);
    problem.rows_with_weight = static_cast<double>(arma::accu(prior > 0));
    problem.weight = arma::accu(prior);
    problem.null_mean = arma::dot(prior, y) / problem.weight;
    problem.fixed.zeros(x.n_cols);
    problem.base.zeros(x.n_cols);
  }
  Sample(const Sample&) = delete;
  Sample& operator=(const Sample&) = delete;

  // Makes the problem one of several predictors on these columns.
  void use_predictors(const PredictorLayout& layout) {
    auto count = static_cast<std::size_t>(layout.auxiliary);
    for (const auto& columns : layout.columns) count += columns.size();
    problem.scaling = {std::vector<double>(count, 0), std::vector<double>(count, 1)};
    problem.fixed.zeros(count);
    problem.base.zeros(count);
    multi.emplace(std::move(design), layout, problem.scaling);
    const Response response = local->data.response;
    local.emplace(Data{*multi, problem.family, response, problem.executor});
  }

  arma::mat x;
  std::vector<int> codes;
  arma::vec y;
  arma::vec prior;
  std::vector<Term> terms;
  std::unique_ptr<TermDesign> design;
  std::optional<MultiDesign> multi;
  Problem problem;
  std::optional<LocalRows> local;
};

inline arma::mat with_intercept(const arma::mat& x) {
  return arma::join_rows(arma::ones(x.n_rows), x);
}

// Weights of 0, 1 and 2.
inline arma::vec some_weights(Random& random, Index rows) {
  return arma::floor(random.uniform(rows, 1, 0.7, 3));
}

}  // namespace fastirls
