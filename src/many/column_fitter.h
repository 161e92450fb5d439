// Members that each have a column of a matrix: replicates, responses and candidates.
#pragma once

#include <numeric>

#include "many/expanded_design.h"
#include "many/member_fitter.h"
#include "many/row_copies.h"

namespace fastirls {

class ColumnFitter final : public MemberFitter {
 public:
  // What every thread reads of the design.
  struct Shared {
    Shared(const Data& data, Varied varied) : extents(column_extents(data)) {
      if (!ExpandedDesign::suits(data.design.rows(), data.design.columns())) return;
      expanded.emplace(data, varied == Varied::candidates);
      if (varied == Varied::replicates) order = expanded->sort_by_zeros(data.executor);
    }
    arma::vec extents;
    std::optional<ExpandedDesign> expanded;
    RowList order;
  };

  ColumnFitter(const Problem& shared, std::vector<Term> terms, const Members& members,
               const Shared& design, Executor executor)
      : MemberFitter(shared, members, std::move(executor)),
        whole_(design.expanded),
        order_(design.order),
        terms_(std::move(terms)),
        own_(shared.columns()) {
    extents_ = design.extents;
    if (members.varied != Varied::candidates) return;
    if (whole_) own_ = *whole_;
    terms_.push_back({Variable{}});
    problem_.scaling.centre.push_back(0);
    problem_.scaling.scale.push_back(1);
    problem_.fixed.resize(problem_.columns());
    extents_.resize(problem_.columns());
  }

 private:
  Response pose(Index member) override {
    Response response = shared_response();
    Numbers values = read_column(member, response.rows);
    ValueSummary found = kernels().summarise_values(values, response.rows);
    if (!found.finite) {
      values = without_missing(values, response);
      found = kernels().summarise_values(values, response.rows);
      require(found.finite);
    }
    if (members_.varied == Varied::replicates) return with_weights(response, values, found.range);
    if (members_.varied == Varied::responses) return with_y(response, values, found.range);
    add_candidate(response, values, found.range);
    return response;
  }

  void use_whole() { use_lasting(whole_ ? *whole_ : shared_data().design); }

  // A bootstrap leaves out a third of the rows, and each sweep would still read them.
  Response with_weights(Response response, Numbers values, const Range& range) {
    constexpr double kMostKept = 0.8;
    require(range.low >= 0);
    response.prior = response.prior ? times_prior(values, response) : values;
    if (!whole_) {
      use_whole();
      return response;
    }
    kept_.resize(response.rows);
    rows_.resize(response.rows);
    Index count = 0;
    for (int i = 0; i < response.rows; ++i) {
      kept_[count] = i;
      rows_[count] = order_[i];
      count += Index{has_weight(response.prior, order_[i])};
    }
    if (static_cast<double>(count) > kMostKept * static_cast<double>(response.rows)) {
      std::iota(kept_.begin(), kept_.end(), 0);
      if (own_.rows() < response.rows) own_.take_rows(*whole_, kept_);
      copies_.choose(order_.data(), response.rows);
    } else {
      kept_.resize(count);
      own_.take_rows(*whole_, kept_);
      copies_.choose(rows_.data(), count);
    }
    use_lasting(own_);
    return copies_.copy(response);
  }

  Response with_y(Response response, Numbers values, const Range& range) {
    const Family& family = shared_.family;
    const Support support = family.distribution->support(family.parameter);
    require(support == Support::real ||
            (support == Support::positive ? range.low > 0 : range.low >= 0));
    require(support != Support::unit || range.high <= 1);
    response.y = values;
    use_whole();
    return response;
  }

  bool has_shared_weights(const Response& response) const override {
    return members_.varied == Varied::responses &&
           response.prior.real == shared_data().response.prior.real;
  }

  void add_candidate(const Response& response, Numbers values, const Range& range) {
    // A value of its own is near enough to the middle, and leaves whole numbers exact.
    const double centre = members_.has_intercept ? values[response.rows / 2] : 0;
    const double extent = std::max(range.high - centre, centre - range.low);
    terms_.back().front().values = values;
    problem_.scaling.centre.back() = centre;
    problem_.scaling.scale.back() = scale_for(extent);
    extents_.back() = extent * scale_for(extent);
    if (!whole_) return use_terms(terms_, response);
    own_.set_spare(values, centre, scale_for(extent));
    use_lasting(own_);
  }

  Numbers read_column(Index member, Index rows) {
    Numbers column;
    if (members_.dense) {
      column = members_.dense.from(member * members_.height);
    } else {
      const SparseColumns& x = members_.sparse;
      scattered_.assign(members_.height, 0);
      for (int k = x.starts[member]; k < x.starts[member + 1]; ++k)
        scattered_.at(x.row_of[k]) = x.values[k];
      column = {scattered_.data()};
    }
    if (members_.codes == nullptr) return column;
    values_.resize(rows);
    for (Index i = 0; i < rows; ++i) values_[i] = column[members_.codes[i] - 1];
    return {values_.data()};
  }

  // A row whose value is missing gets no weight, and the value of another.
  Numbers without_missing(Numbers values, Response& response) {
    Index known = 0;
    while (known < response.rows && std::isnan(values[known])) ++known;
    require(known < response.rows);
    const double other = values[known];
    values_.resize(response.rows);
    weights_.resize(response.rows);
    for (Index i = 0; i < response.rows; ++i) {
      const bool is_missing = std::isnan(values[i]);
      weights_[i] = is_missing ? 0 : (response.prior ? response.prior[i] : 1);
      values_[i] = is_missing ? other : values[i];
    }
    response.prior = {weights_.data()};
    return {values_.data()};
  }

  Numbers times_prior(Numbers values, const Response& response) {
    weights_.resize(response.rows);
    for (Index i = 0; i < response.rows; ++i) weights_[i] = response.prior[i] * values[i];
    return {weights_.data()};
  }

  const std::optional<ExpandedDesign>& whole_;
  const RowList& order_;
  std::vector<Term> terms_;
  ExpandedDesign own_;
  RowCopies copies_;
  // The rows that have weight, by their places in the sorted design and in the data.
  RowList kept_;
  RowList rows_;
  std::vector<double> scattered_;
  std::vector<double> values_;
  std::vector<double> weights_;
};

}  // namespace fastirls
