// A family applied to the responses of one tile. It knows no matrix.
#pragma once

#include "family/kernels.h"

namespace fastirls {

// Any part may be absent, but a family needs y.
struct Response {
  Index rows = 0;
  Numbers y;
  Numbers prior;
  Numbers offset;
  Numbers trials;
  Numbers eta_start;
  // For cross-validation, each row's fold, from 1.
  const int* folds = nullptr;
  // For several linear predictors: a column of offsets for each that has regressors, and a column
  // for each category's share of the row.
  Numbers offsets = {};
  Numbers shares = {};
};

struct Means {
  TileVector eta;
  TileVector mu;
  TileVector slope;
  TileVector variance;
  // Only when they are asked for: the link's curvature, and d log V / dmu.
  TileVector curvature;
  TileVector growth;
};

class FamilyTile {
 public:
  FamilyTile(const Family& family, const Response& response)
      : family_(family), response_(response) {}

  void load(Index first, Index count);
  const TileVector& y() const { return y_; }
  const TileVector& prior() const { return prior_; }
  const TileVector& offset() const { return offset_; }
  RowValues rows(const Means& means) const;

  // Like the padding, a row of zero weight repeats another row's values, so that its
  // own can neither leave the family's domain nor widen a range.
  const RowList& zero_weight() const { return zero_weight_; }
  bool none_has_weight() const { return static_cast<Index>(zero_weight_.size()) == count_; }
  void cover_zero_weight(double* x) const;
  // Takes away a row's weight, until the next load.
  void remove_weight(Index i);
  // Gives zero weight to a fold, or for its negative to all the other rows; zero brings all back.
  void leave_out(int fold);
  double own_y(Index i) const { return response_.y[first_ + i]; }

  void start_eta(TileVector& eta);
  // These fill in `means` from its eta.
  void evaluate(Means& means, const ExternalValues& external) const;
  void differentiate(Means& means, const ExternalValues& external) const;
  double deviance(const Means& means, const ExternalValues& external);

  // The rest are for native families.
  void unit_deviances(const TileVector& mu, TileVector& out) const;
  double deviance_at(double mu);
  double likelihood_terms(const Means& means);
  // The sum of prior f(y, the distribution's parameter).
  double count_sum(CountMemo::Function f) {
    return memo_.sum(f, family_.parameter, y_.data(), prior_.data(), count_);
  }

 private:
  void read(Numbers from, TileVector& to) const;
  void load_prior();
  void copy(const std::vector<double>& from, TileVector& to) const;
  double weighted_total(const TileVector& x) const;
  double total_deviance(const TileVector& mu);
  const TileVector& trials();

  const Kernels& kernels_ = kernels();
  const Family& family_;
  const Response& response_;
  Index first_ = 0;
  Index count_ = 0;
  bool binary_ = false;
  int left_out_ = 0;
  // How many rows of an unweighted response have their weight of 1 in place.
  Index unit_weights_ = 0;
  RowList zero_weight_;
  TileVector y_;
  TileVector prior_;
  TileVector offset_;
  TileVector scratch_;
  TileVector spare_;
  CountMemo memo_;
};

// Totals over the rows, which do not depend on the model.
struct ResponseSummary {
  double weight = 0;
  double weighted_y = 0;
  double rows_with_weight = 0;
};
ResponseSummary summarise(const Response& response);
// The same, through a tile of that response.
ResponseSummary summarise(FamilyTile& tile, Index rows);

}  // namespace fastirls
