// The generalized linear model, whose loss is the deviance.
#pragma once

#include <optional>

#include "irls/model.h"
#include "passes/statistics.h"

namespace fastirls {

// It leaves the means in the tile, with their derivatives if they are asked for or needed.
struct GlmPass {
  Position at;
  bool observed = false;
  bool derivatives = false;
  // A native family takes an eta outside this at the nearer end.
  Domain within = {};
  bool with_deviance = true;

  struct Result {
    double deviance = 0;
    // What the deviance would go on to gain where the link holds the mean at a limit.
    double beyond_limits = 0;
    // All that the deviance misses of the loss whose derivative the score is.
    double missed = 0;
    WorkingTotals working;
  };
  static std::string name() { return "glm"; }
  Sweep<Result> on(const Data& data) const;
};

struct GlmStatistics {
  GlmPass::Result glm;
  SharePass::Result shares;
  FinalPass::Result last;
};

class GlmModel final : public Model {
 public:
  explicit GlmModel(const Problem& problem) : problem_(problem) {}

  Point expand(const Position& at, const SumsRequest& request) override;
  Point expand_last(const Position& from, const Position& at, const SumsRequest& request) override;
  bool has_objective() const override { return problem_.family.true_deviance; }
  bool has_unit_scale() const override { return problem_.family.unit_scale; }
  bool has_constant_weights() const override { return problem_.family.constant_weights; }

  // For a model that wraps this one: its pass adjusts the scores and weights before they are
  // summed.
  template <typename Pass>
  std::pair<Point, typename Pass::Result> expand_with(const GlmPass& own, const Pass& pass,
                                                      const SumsRequest& request) const {
    auto [totals, result, quadratic] = problem_.rows.reduce(own, pass, request.pass());
    return {point_from(own.at, request, totals, std::move(quadratic)), result};
  }

  Point point_from(const Position& at, const SumsRequest& request, const GlmPass::Result& totals,
                   Quadratic quadratic) const;

  // Also writes the outputs, with the weights at `from`. There is no sweep if the last one did
  // this.
  GlmStatistics finish(const Position& from, const Position& at);

 private:
  struct Finished {
    Position from;
    Position at;
    GlmStatistics statistics;
  };

  const Problem& problem_;
  std::optional<Finished> finished_;
};

// A GLM whose points a function makes, with GlmModel::expand_with().
class AdjustedGlm final : public Model {
 public:
  using Expand = std::function<Point(const Position&, const SumsRequest&)>;
  AdjustedGlm(const GlmModel& glm, Expand adjusted) : glm_(glm), expand_(std::move(adjusted)) {}

  Point expand(const Position& at, const SumsRequest& sums) override { return expand_(at, sums); }
  bool has_objective() const override { return glm_.has_objective(); }
  bool has_unit_scale() const override { return glm_.has_unit_scale(); }

 private:
  const GlmModel& glm_;
  Expand expand_;
};

}  // namespace fastirls
