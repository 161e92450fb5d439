#include "paths/probe_pass.h"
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
    constexpr double kWidestReach = 4e-3;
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
    // A family in R holds values for all the rows at each probe.
    if (problem.family.native()) {
      most_folds = static_cast<Index>(std::clamp(kMostEntries / entries, 1.0, kMostFolds));
      most_probes = static_cast<Index>(kMostProbes);
    }
    if (problem.family.native() && problem.all_rows * work > kSlightWork)
      curvature_cost = (kFamilyWork + work) / (kFamilyWork + score_work);
  }

  std::vector<Sounding> probe(const std::vector<Probe>& probes) override {
    BatchPass<ConvexPass> batch;
    for (const Probe& probe : probes) {
      arma::vec all(problem_.columns());
      for (Index j = 0; j < count_of(*probe.columns); ++j)
        all[(*probe.columns)[j]] = probe.coefficients[j];
      const bool curved = probe.depth == Depth::curvature;
      batch.parts.push_back({probe.fold,
                             {{{all}, curved}},
                             {curved ? Products::gram : Products::score,
                              probe.depth == Depth::deviance ? kNoProducts : 1}});
    }
    auto [result] = problem_.rows.reduce(batch);
    std::vector<Sounding> soundings;
    for (std::size_t k = 0; k < probes.size(); ++k) {
      auto& [own, quadratic] = result.parts.at(k);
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

  ColumnMoments moments(int fold) override {
    auto [result] = problem_.rows.reduce(BatchPass<PriorPass>{{{fold, {}, {Products::gram}}}});
    auto& [own, quadratic] = result.parts.at(0);
    if (!is_finite(quadratic)) throw NotFinite();
    return {arma::vec(quadratic.score), curvature_of(std::move(quadratic.gram), own.weight)};
  }

 private:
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
