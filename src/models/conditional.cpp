#include "models/conditional.h"

#include <numeric>
#include <optional>

#include "passes/position.h"

namespace fastirls {
namespace {

// A stratum with several events. Adding a constant to its eta changes no conditional probability,
// so its rows are taken as independent trials with about the right number of events. The recursions
// then add only probabilities, which neither overflow nor cancel.
class SeveralEvents {
 public:
  SeveralEvents(const double* eta, Index count, Index events, Buffer& scratch)
      : eta_(eta), trials_{nullptr, nullptr, count, events, nullptr, nullptr} {
    const Index rows = padded(count);
    const Index table = trials_.table_size();
    scratch.resize(
        std::max<std::size_t>(scratch.size(), 3 * rows + 2 * table + events * kWidestVector));
    trials_.p = p_ = scratch.data();
    trials_.q = q_ = p_ + rows;
    odds_ = q_ + rows;
    trials_.before = odds_ + rows;
    trials_.after = trials_.before + table;
  }

  // Sets each row's chance of an event, which may overwrite its eta. Returns the log-likelihood.
  double evaluate(const std::uint8_t* y, double* chances) {
    constexpr double kSafeChance = 1e-100;
    const Index count = trials_.count;
    const auto events = static_cast<double>(trials_.events);
    const auto size = static_cast<double>(count);
    double* joint = odds_;
    double log_likelihood = 0;
    shift_by(std::log(events / (size - events)) - std::accumulate(eta_, eta_ + count, 0.0) / size);
    for (const bool is_balanced : {false, true}) {
      if (is_balanced) balance();
      log_likelihood = independent_likelihood(y);
      row_kernels().count_events(trials_, joint);
      chance_ = std::accumulate(joint, joint + count, 0.0) / events;
      if (chance_ > kSafeChance) break;
    }
    const double scale = 1 / chance_;
    for (Index i = 0; i < count; ++i) chances[i] = scale * joint[i];
    return log_likelihood - std::log(chance_);
  }

  // With x centred, X' Var(y) X = E[X'y y'X]. This adds its terms for pairs of different rows.
  void add_pairs(RowMatrix x, double weight, double* weighted) const {
    row_kernels().add_earlier_events(trials_, x, 2 * weight / chance_,
                                     trials_.after + trials_.table_size(), weighted);
  }

 private:
  // Leaves the odds of each row's less likely outcome.
  void shift_by(double shift) {
    shift_ = shift;
    const Index count = trials_.count;
    for (Index i = 0; i < count; ++i) odds_[i] = -std::abs(eta_[i] + shift);
    pad(odds_, count, 0);
    kernels().exponentials(odds_, padded(count), odds_);
    for (Index i = 0; i < count; ++i) {
      const double likelier = 1 / (1 + odds_[i]);
      const double chances[] = {odds_[i] * likelier, likelier};
      const int is_likely = static_cast<int>(eta_[i] + shift > 0);
      p_[i] = chances[is_likely];
      q_[i] = chances[1 - is_likely];
    }
  }

  // Bisects for a shift at which the expected number of events is within a half of the true one.
  void balance() {
    constexpr int kMostHalvings = 100;
    const auto [lowest, highest] = std::minmax_element(eta_, eta_ + trials_.count);
    const double margin = std::log(static_cast<double>(trials_.count));
    Range ends{-*highest - margin, -*lowest + margin};
    for (int halvings = 0; halvings < kMostHalvings; ++halvings) {
      shift_by((ends.low + ends.high) / 2);
      const double excess =
          std::accumulate(p_, p_ + trials_.count, -static_cast<double>(trials_.events));
      if (!(std::abs(excess) > 0.5)) return;
      (excess > 0 ? ends.high : ends.low) = shift_;
    }
  }

  // It overwrites the odds.
  double independent_likelihood(const std::uint8_t* y) {
    kernels().logarithms_of_one_plus(odds_, padded(trials_.count), odds_);
    double sum = 0;
    for (Index i = 0; i < trials_.count; ++i) {
      const double margin = (2 * y[i] - 1) * (eta_[i] + shift_);
      sum += (margin - std::abs(margin)) / 2 - odds_[i];
    }
    return sum;
  }

  const double* eta_;
  Trials trials_;
  double* p_;
  double* q_;
  double* odds_;
  double shift_ = 0;
  // That of the true number of events.
  double chance_ = 1;
};

}  // namespace

ConditionalModel::ConditionalModel(WholeGroups& strata)
    : rows_(strata), events_(strata.data.design.rows()) {
  const Response& response = strata.data.response;
  strata_.reserve(strata.count());
  strata.for_groups({0, strata.count()}, [&](const GroupRange& group) {
    std::uint8_t* y = &events_[group.first];
    const Numbers given = response.y.from(group.first);
    Index ones = 0;
    for (Index i = 0; i < group.count; ++i) ones += y[i] = static_cast<std::uint8_t>(given[i] != 0);
    const Index events = std::min(ones, group.count - ones);
    if (events == 0) throw std::invalid_argument("a stratum has only one outcome");
    for (Index i = 0; events < ones && i < group.count; ++i) y[i] ^= 1U;
    const double weight = response.prior ? response.prior[group.first] : 1;
    strata_.push_back({events, events < ones ? -1.0 : 1.0, weight});
    total_weight_ += weight * static_cast<double>(group.count);
    recursion_work_ += static_cast<double>(group.count * (events - 1));
  });
  constexpr double kWorkPerState = 8;
  recursion_work_ *= kWorkPerState * static_cast<double>(strata.data.design.columns() + 1) /
                     static_cast<double>(response.rows);
}

// With one event, the chances are exp(eta) over their sum. Such strata are short, so the whole
// block has its exponentials taken at once.
void ConditionalModel::add(const BlockProducts& products, GroupBlock& block, Sums& sums) const {
  const RowMatrix x = products.left(block);
  const RowMatrix weighted = products.right(block);
  double* values = block.values.data();
  double log_likelihood = 0;
  widen(sums.eta, kernels().summarise_values({values}, block.count).range);
  bool has_single = false;
  rows_.for_groups(block, [&](const GroupRange& group) {
    const Stratum& stratum = strata_[group.number];
    if (stratum.events > 1) return;
    has_single = true;
    double* eta = values + group.at;
    double highest = -kInfinity;
    double own = 0;
    for (Index i = 0; i < group.count; ++i) highest = std::max(highest, stratum.sign * eta[i]);
    for (Index i = 0; i < group.count; ++i) {
      eta[i] = stratum.sign * eta[i] - highest;
      own += events_[group.first + i] * eta[i];
    }
    log_likelihood += stratum.weight * own;
  });
  pad(values, block.count, 0);
  if (has_single) kernels().exponentials(values, padded(block.count), values);

  const auto centre_and_weigh = row_kernels().centre_and_weigh;
  rows_.for_groups(block, [&](const GroupRange& group) {
    const auto [events, sign, weight] = strata_[group.number];
    const std::uint8_t* y = &events_[group.first];
    const RowMatrix own = x.part(group.at, group.count);
    double* chances = values + group.at;
    double scale = weight;
    std::optional<SeveralEvents> several;
    if (events == 1) {
      const double sum = std::accumulate(chances, chances + group.count, 0.0);
      log_likelihood -= weight * std::log(sum);
      scale /= sum;
    } else {
      for (Index i = 0; i < group.count; ++i) chances[i] = sign * own.row(i)[0];
      several.emplace(chances, group.count, events, block.scratch);
      log_likelihood += weight * several->evaluate(y, chances);
    }
    for (Index i = 0; i < group.count; ++i) chances[i] *= scale;
    centre_and_weigh(own, chances, 1 / (weight * static_cast<double>(events)),
                     weighted.row(group.at));
    if (several) several->add_pairs(own, weight, weighted.row(group.at));
    for (Index i = 0; i < group.count; ++i)
      weighted.row(group.at + i)[0] = sign * (weight * y[i] - chances[i]);
    for (Index i = 0; probabilities != nullptr && i < group.count; ++i) {
      const double chance = std::min(chances[i] / weight, 1.0);
      probabilities[group.first + i] = sign > 0 ? chance : 1 - chance;
    }
  });
  sums.log_likelihood += log_likelihood;
  if (x.width > BlockProducts::kFirstColumn) products.add(block, weighted, sums.products);
}

Point ConditionalModel::expand(const Position& at, const SumsRequest& request) {
  const BlockProducts products(rows_.data, request.directions.vectors);
  const LinearPredictor linear(rows_.data, at.coefficients);
  const TileVector ones(1);
  Sums sums = rows_.reduce(GroupSweep<Sums>{
      [&](Tile& tile, GroupBlock& block) {
        linear(tile, tile.now.eta);
        std::copy_n(tile.now.eta.data(), tile.count, &block.values[tile.first - block.first]);
        products.write(tile, ones.data(), tile.now.eta.data(), block);
      },
      [&](GroupBlock& block, Sums& own) { add(products, block, own); },
      products.work() + recursion_work_, products.sums_size()});
  Point point{at,
              {Products::gram, false, request.directions},
              products.collect(std::move(sums.products)),
              -2 * sums.log_likelihood,
              sums.eta};
  point.cancelled = total_weight_ * std::max(1.0, magnitude(sums.eta));
  point.valid = std::isfinite(point.loss) && is_finite(point.quadratic);
  return point;
}

}  // namespace fastirls
