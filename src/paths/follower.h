// Takes a track from its null model down a sequence of lambda.
#pragma once

#include <optional>

#include "paths/path.h"
#include "paths/screen.h"
#include "paths/track.h"

namespace fastirls {

class Follower {
 public:
  // Fits the null model, and then the groups that have no penalty. `own` is for the rows that the
  // fold leaves, and `whole` for all.
  Follower(const Problem& problem, Prober& prober, const PathRequest& request, int fold,
           const Moments& own, const Moments& whole);

  // Falling values, of which some may be added between those that lie far apart.
  void aim_at(const std::vector<double>& lambda);
  bool has_ended() const { return failed_ || next_ == rungs_.size(); }
  // Adds guesses at up to `most` of the next solutions.
  void propose(Index most, std::vector<Sought>& batch);
  // Takes its own fits from a batch that has descended, and finds those that the batch did not.
  void accept(std::vector<Sought>& batch);

  const Coordinates& coordinates() const { return track_.coordinates; }
  bool runs_away() const { return track_.runs_away; }
  std::vector<Solution> solutions;
  double null_deviance = 0;
  double lambda_max = 0;
  // See Path.
  double null_above = kInfinity;

 private:
  struct Rung {
    double lambda;
    bool wanted;
  };

  void fit_null_model(const PriorPass::Result& totals);
  bool settle(Sought& sought);
  bool find_alone(Sought& sought);
  Sounding sound(const Slice& groups, const arma::vec& at, Depth depth = Depth::score);
  bool complete_slope(Estimate& estimate, double strength);
  void narrow_scope(const Estimate& estimate, double strength);
  double distance(const arma::vec& from, const Estimate& to) const;
  void keep();

  const Problem& problem_;
  Prober& prober_;
  Track track_;
  std::vector<Rung> rungs_;
  std::size_t next_ = 0;
  // What the quadratic missed of the slope, over the last step down the sequence; or empty.
  arma::vec missed_;
  std::optional<Screen> screen_;
  bool intercept_;
  bool failed_ = false;
};

}  // namespace fastirls
