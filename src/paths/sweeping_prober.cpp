#include "paths/lane_passes.h"
#include "paths/prober.h"

namespace fastirls {
namespace {

class SweepingProber final : public Prober {
 public:
  explicit SweepingProber(const Problem& problem) : problem_(problem), glm_(problem) {
    constexpr double kMostFolds = 10;
    constexpr double kMostProbes = 40;
    // The entries of all the curvatures of one sweep; and a sweep that is too quick to matter.
    constexpr double kMostEntries = 4e6;
    constexpr double kSlightWork = 1e6;
    constexpr double kWidestReach = 0.016;
    const auto p = static_cast<double>(problem.columns());
    double entries = p * p;
    double work = 8 * p + p * p / 2;
    double score_work = 8 * p;
    reach = kWidestReach;
    if (const LocalRows* rows = problem.rows.local) {
      entries = static_cast<double>(rows->data.design.sums_size(true));
      work = rows->data.design.work_per_row(true);
      if (rows->data.design.is_scattered()) reach /= 16;
      score_work = rows->data.design.work_per_row(false);
    }
    // Solving for a step costs little beside a sweep, and so do more digits on few rows.
    step_share = 1e-7;
    remaining_share = std::clamp(problem.all_rows * 1e-10, 1e-8, remaining_share);
    // The coefficient of a rare level is many times as far off as the deviance shows.
    const bool has_levels =
        problem.rows.local == nullptr || problem.rows.local->data.design.is_scattered();
    if (has_levels) remaining_share = std::max(remaining_share / 30, 1e-8);
    // A family in R holds values for all the rows at each probe.
    if (problem.family.native()) {
      most_folds = static_cast<Index>(std::clamp(kMostEntries / entries, 1.0, kMostFolds));
      most_probes = static_cast<Index>(kMostProbes);
    }
    if (problem.family.native() && problem.all_rows * work > kSlightWork)
      curvature_cost = (kFamilyWork + work) / (kFamilyWork + score_work);
  }

  std::vector<Sounding> probe(const std::vector<Probe>& probes) override {
    auto parts = probes.size() >= kFewestLanes ? in_lanes(probes) : in_turn(probes);
    std::vector<Sounding> soundings;
    for (std::size_t k = 0; k < probes.size(); ++k) {
      auto& [own, quadratic] = parts.at(k);
      Sounding sounding{glm_.point_from({}, {}, own.glm, std::move(quadratic))};
      Quadratic sums = std::move(sounding.point.quadratic);
      if (probes[k].depth != Depth::deviance)
        sounding.score = arma::vec(sums.score)(arma::conv_to<arma::uvec>::from(*probes[k].columns));
      if (probes[k].depth == Depth::curvature)
        sounding.curvature = curvature_of(std::move(sums.gram), own.weight);
      soundings.push_back(std::move(sounding));
    }
    return soundings;
  }

  Moments moments(int fold) override {
    auto [result] = problem_.rows.reduce(BatchPass<PriorPass>{{{fold, {}, {Products::gram}}}});
    auto& [own, quadratic] = result.parts.at(0);
    if (!is_finite(quadratic)) throw NotFinite();
    return {{arma::vec(quadratic.score), curvature_of(std::move(quadratic.gram), own.weight)}, own};
  }

  std::vector<double> held_out(const std::vector<Probe>& probes) override {
    if (!problem_.family.native()) return Prober::held_out(probes);
    const auto by_fold = [](const Probe& a, const Probe& b) { return a.fold < b.fold; };
    const auto [first, last] = std::minmax_element(probes.begin(), probes.end(), by_fold);
    const std::size_t folds = last->fold - first->fold + 1;
    HeldOutPass pass{first->fold, std::vector<std::vector<arma::vec>>(folds)};
    std::vector<std::size_t> places;
    for (const Probe& probe : probes) {
      const std::size_t fold = probe.fold - first->fold;
      places.push_back(pass.coefficients[fold].size() * folds + fold);
      pass.coefficients[fold].push_back(all_coefficients(probe));
    }
    auto [result] = problem_.rows.reduce(pass);
    std::vector<double> deviances;
    deviances.reserve(places.size());
    for (const std::size_t place : places) deviances.push_back(result.deviances.at(place));
    return deviances;
  }

 private:
  using Parts = std::vector<FoldResult<ConvexPass::Result>>;
  // Fewer would leave too many lanes empty. A family in R never has as many probes.
  static constexpr std::size_t kFewestLanes = 3;

  arma::vec all_coefficients(const Probe& probe) const {
    arma::vec all(problem_.columns());
    for (Index j = 0; j < count_of(*probe.columns); ++j)
      all[(*probe.columns)[j]] = probe.coefficients[j];
    return all;
  }

  Parts in_turn(const std::vector<Probe>& probes) const {
    BatchPass<ConvexPass> batch;
    for (const Probe& probe : probes) {
      const bool curved = probe.depth == Depth::curvature;
      const Products wanted = curved ? Products::gram : Products::score;
      batch.parts.push_back({probe.fold,
                             {{{all_coefficients(probe)}, curved}},
                             {probe.depth == Depth::deviance ? Products::none : wanted}});
    }
    return std::get<0>(problem_.rows.reduce(batch)).parts;
  }

  Parts in_lanes(const std::vector<Probe>& probes) const {
    LanePass pass;
    for (const Probe& probe : probes) {
      const bool curved = probe.depth == Depth::curvature;
      const auto lane = static_cast<Index>(pass.batch.parts.size());
      pass.batch.parts.push_back({probe.fold,
                                  {{{{all_coefficients(probe), Origin::tile}, curved}}, lane},
                                  {curved ? Products::gram : Products::none}});
    }
    return std::get<0>(problem_.rows.reduce(pass)).parts;
  }

  const Problem& problem_;
  GlmModel glm_;
};

}  // namespace

std::unique_ptr<Prober> sweeping_prober(const Problem& problem) {
  return std::make_unique<SweepingProber>(problem);
}

// X'WX is worth having while it is small beside the design itself.
std::unique_ptr<Prober> make_prober(const Problem& problem) {
  constexpr double kFewEntries = 1e4;
  constexpr double kMostEntries = 4e6;
  constexpr double kWorkPerEntry = 32;
  if (problem.rows.local == nullptr) return sweeping_prober(problem);
  const Design& design = problem.rows.local->data.design;
  const auto entries = static_cast<double>(
      std::max(design.sums_size(true), design.columns() * design.shape().dense_count()));
  const double affordable = problem.all_rows * design.work_per_row(false) / kWorkPerEntry;
  return entries > std::clamp(affordable, kFewEntries, kMostEntries) ? column_prober(problem)
                                                                     : sweeping_prober(problem);
}

}  // namespace fastirls
