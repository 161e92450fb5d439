#include "irls/local_sweeper.h"

#include <stdexcept>

namespace fastirls {

PreparedPosition LocalSweeper::prepare(const Position& position, bool evaluate,
                                       bool derivatives) const {
  const arma::vec& b = position.coefficients;
  if (length_of(b) != design_.columns()) {
    throw std::invalid_argument("the coefficients do not match the columns of the design");
  }
  PreparedPosition prepared;
  prepared.spread = design_.spread(b.memptr());
  prepared.zero = std::all_of(b.begin(), b.end(), [](double value) { return value == 0; });
  if (!evaluate || family_.native()) return prepared;

  // All rows at once, since a user's link may hold a vector with a value for each.
  std::vector<double> eta(design_.rows(), position.constant);
  if (position.origin == Origin::coefficients) {
    multiply_design(design_, b.memptr(), executor_, eta.data());
    for (Index i = 0; response_.offset && i < design_.rows(); ++i) eta[i] += response_.offset[i];
  } else if (position.origin == Origin::response) {
    for (Index i = 0; i < design_.rows(); ++i) eta[i] = response_.eta_start[i];
  }
  prepared.external = family_.external(eta, derivatives);
  return prepared;
}

PreparedRequest LocalSweeper::prepare(const Request& request) const {
  const bool derivatives = request.observed || !request.leverage.empty();
  const bool with_means = request.objective == Objective::likelihood;
  PreparedRequest prepared{request, prepare(request.at, with_means, derivatives), {}, {}, {}, {}};
  if (request.compare || request.finish)
    prepared.previous = prepare(request.previous, with_means, false);
  if (!request.set_aside.empty()) prepared.set_aside = design_.spread(request.set_aside.data());
  for (std::size_t at = 0; at < request.directions.size(); at += design_.columns()) {
    prepared.directions.push_back(design_.spread(request.directions.data() + at));
  }
  if (!request.leverage.empty())
    prepared.leverage.emplace(design_, request.leverage.data(), request.leverage_is_root);
  return prepared;
}

Sums LocalSweeper::operator()(const Request& request) {
  constexpr double kFamilyWork = 100;
  const PreparedRequest prepared = prepare(request);
  const Index p = design_.columns();
  const bool with_gram = request.products == Products::gram;
  const Index size = design_.sums_size(with_gram);
  const Index triangle_size = request.products == Products::triangle ? p * p : 0;
  const double work = kFamilyWork + design_.work_per_row(with_gram) +
                      4 * static_cast<double>(triangle_size) +
                      (prepared.leverage ? prepared.leverage->work_per_row() : 0);
  // Merging two triangles costs as much as absorbing p rows.
  const Segments segments(design_.rows(), work, size + triangle_size * (1 + p / 100), executor_);

  tiles_.resize(std::max<std::size_t>(tiles_.size(), segments.workers()));
  products_.resize(std::max<std::size_t>(products_.size(), segments.count()));
  std::vector<Sums> parts(segments.count());
  run_tasks(executor_, segments.workers(), segments.count(), [&](Index segment, Worker& worker) {
    std::unique_ptr<TileSweep>& tile = tiles_[worker.number()];
    if (!tile) tile = std::make_unique<TileSweep>(design_, family_, response_, outputs_);
    products_[segment].assign(size, 0);
    Sums sums;
    segments.for_tiles(segment, worker, [&](Index first, Index count) {
      tile->add(prepared, first, count, sums, products_[segment].data(), worker);
    });
    parts[segment] = std::move(sums);
  });

  Sums sums;
  sums.score.resize(p);
  for (Index segment = 0; segment < segments.count(); ++segment) {
    sums.merge(std::move(parts[segment]), executor_);
    if (segment > 0) kernels().add_scaled(1, products_[segment].data(), size, products_[0].data());
  }
  if (with_gram) sums.gram = Gram(design_.shape());
  design_.collect(products_[0].data(), sums.score.data(), with_gram ? &sums.gram : nullptr);
  return sums;
}

}  // namespace fastirls
