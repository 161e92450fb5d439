#include "many/members.h"

#include <deque>
#include <numeric>

#include "design/term_design.h"
#include "many/expanded_design.h"
#include "many/plain_fit.h"

namespace fastirls {
namespace {

// The largest size of each standardised column, among the rows that have weight.
arma::vec column_extents(const Data& data) {
  const Index p = data.design.columns();
  std::vector<arma::vec> extents(data.executor.threads, arma::vec(p, arma::fill::zeros));
  for_expanded_tiles(data, [&](const Tile& tile, const Buffer& values) {
    for (Index j = 0; j < p; ++j) {
      const Range range = kernels().summarise_values({&values[j * kTileStride]}, tile.count).range;
      double& extent = extents[tile.worker->number()][j];
      extent = std::max(extent, magnitude(range));
    }
  });
  for (const arma::vec& own : extents) extents[0] = arma::max(extents[0], own);
  return extents[0];
}

// The rows of group k, in their order, are from starts[k] to before starts[k + 1].
struct RowsByGroup {
  RowsByGroup() = default;
  RowsByGroup(const int* codes, Index count, Index groups) : starts(groups + 2) {
    for (Index i = 0; i < count; ++i) {
      if (codes[i] != kMissingInteger) ++starts[codes[i] + 1];
    }
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    rows.resize(starts.back());
    for (int i = 0; i < count; ++i) {
      if (codes[i] != kMissingInteger) rows[starts[codes[i]]++] = i;
    }
  }

  std::vector<Index> starts;
  std::vector<int> rows;
};

// Copies of some rows of some columns, whose memory serves one group after another.
class RowCopies {
 public:
  void choose(const int* rows, Index count) {
    rows_ = rows;
    count_ = count;
    used_reals_ = used_integers_ = 0;
  }

  Numbers copy(Numbers from, Index height = 0, Index width = 1, const KeptRows& kept = {}) {
    if (!from) return {};
    if (from.real != nullptr) return {copy(from.real, height, width, kept, reals_, used_reals_)};
    return {nullptr, copy(from.integer, height, width, kept, integers_, used_integers_)};
  }

 private:
  template <typename T>
  const T* copy(const T* from, Index height, Index width, const KeptRows& kept,
                std::deque<std::vector<T>>& pool, std::size_t& used) {
    if (used == pool.size()) pool.emplace_back();
    std::vector<T>& to = pool[used++];
    to.resize(count_ * width);
    const bool is_whole = kept.omitted == nullptr;
    for (Index j = 0; j < width; ++j) {
      for (Index i = 0; i < count_; ++i)
        to[j * count_ + i] = from[j * height + (is_whole ? rows_[i] : kept.place(rows_[i]))];
    }
    return to.data();
  }

  const int* rows_ = nullptr;
  Index count_ = 0;
  std::deque<std::vector<double>> reals_;
  std::deque<std::vector<int>> integers_;
  std::size_t used_reals_ = 0;
  std::size_t used_integers_ = 0;
};

// What every thread reads.
struct Shared {
  const Problem& problem;
  const std::vector<Term>& terms;
  const Members& members;
  arma::vec extents;
  RowsByGroup groups = {};
  std::optional<ExpandedDesign> expanded = {};

  const Data& data() const { return problem.rows.local->data; }
  const Design& design() const { return expanded ? *expanded : data().design; }
};

// One thread's problem, which becomes that of each of its members in turn.
class MemberFitter {
 public:
  MemberFitter(const Shared& shared, Executor executor)
      : shared_(shared),
        members_(shared.members),
        problem_(shared.problem),
        terms_(shared.terms),
        extents_(shared.extents) {
    problem_.executor = std::move(executor);
    if (members_.varied != Varied::candidates) return;
    expanded_ = shared.expanded;
    terms_.push_back({Variable{}});
    problem_.scaling.centre.push_back(0);
    problem_.scaling.scale.push_back(1);
    problem_.fixed.resize(problem_.columns());
    extents_.resize(problem_.columns());
  }

  MemberFit fit(Index member) {
    pose(member);
    MemberFit result;
    result.rows = problem_.rows_with_weight;
    arma::uvec fixed = problem_.fixed;
    if (members_.tests && result.rows < shared_.problem.rows_with_weight) {
      fixed.back() = 1;
      result.null_misfit = fit_without(fixed).misfit;
    }
    const PlainFit fit = fit_without(problem_.fixed);
    result.variances = fitter_.variances();
    result.coefficients = unstandardise(problem_.scaling, fit.coefficients);
    result.deviance = fit.deviance;
    result.pearson = fit.pearson;
    result.theta = fit.theta;
    result.misfit = fit.misfit;
    return result;
  }

 private:
  PlainFit fit_without(const arma::uvec& fixed) {
    fitter_.solver.leave_out(fixed);
    if (members_.estimates_theta) return fit_with_theta(fitter_, start());
    PlainFit fit = fitter_.fit(start());
    fitter_.take_information(fit);
    return fit;
  }

  // The shared estimates, or else the mean, or else the responses.
  Position start() const {
    arma::vec b = members_.start;
    b.resize(problem_.columns());
    if (!members_.start.empty()) return {standardise(problem_.scaling, b)};
    if (!members_.has_intercept || local_->data.response.offset) return {b, Origin::response};
    b[0] = problem_.family.eta_at(problem_.null_mean);
    require(std::isfinite(b[0]));
    return {b};
  }

  void pose(Index member) {
    Response response = shared_.data().response;
    response.trials = response.eta_start = {};
    if (members_.varied == Varied::by) {
      take_group(member, response);
    } else {
      take_column(member, response);
    }
    if (members_.varied == Varied::replicates && shared_.expanded) take_rows_with_weight(response);
    // A tile remembers whether its rows had weights.
    if (local_ &&
        static_cast<bool>(local_->data.response.prior) != static_cast<bool>(response.prior))
      local_.reset();
    if (members_.varied == Varied::by || (members_.varied == Varied::candidates && !expanded_)) {
      local_.reset();
      design_.emplace(terms_, response.rows, problem_.scaling, false, response.prior);
    }
    if (!local_) {
      const Design& unchanged = expanded_ ? *expanded_ : shared_.design();
      const Design& design = design_ ? *design_ : unchanged;
      problem_.rows = {&local_.emplace(Data{design, problem_.family, response, problem_.executor})};
    }
    local_->data.response = response;
    const ResponseSummary totals = summarise(response);
    require(totals.rows_with_weight > static_cast<double>(problem_.columns()));
    problem_.all_rows = static_cast<double>(response.rows);
    problem_.rows_with_weight = totals.rows_with_weight;
    problem_.weight = totals.weight;
    problem_.null_mean = totals.weighted_y / totals.weight;
  }

  void take_group(Index group, Response& response) {
    const RowsByGroup& groups = shared_.groups;
    const Index height = response.rows;
    response.rows = groups.starts[group + 1] - groups.starts[group];
    require(response.rows > 0);
    copies_.choose(&groups.rows[groups.starts[group]], response.rows);
    for (Numbers* part : {&response.y, &response.prior, &response.offset})
      *part = copies_.copy(*part);
    terms_ = shared_.terms;
    for (Term& term : terms_) {
      for (Variable& x : term) {
        x.values = copies_.copy(x.values, height, x.width, x.kept);
        x.codes = copies_.copy({nullptr, x.codes}).integer;
        x.kept = {};
      }
    }
  }

  // A bootstrap leaves out a third of the rows, and each sweep would still read them.
  void take_rows_with_weight(Response& response) {
    constexpr double kMostKept = 0.8;
    kept_.resize(response.rows);
    Index count = 0;
    for (int i = 0; i < response.rows; ++i) {
      kept_[count] = i;
      count += Index{has_weight(response.prior, i)};
    }
    kept_.resize(count);
    require(count > 0);
    local_.reset();
    if (static_cast<double>(count) > kMostKept * static_cast<double>(response.rows)) {
      expanded_.reset();
      return;
    }
    if (!expanded_) expanded_ = shared_.expanded;
    expanded_->take_rows(*shared_.expanded, kept_);
    copies_.choose(kept_.data(), response.rows = count);
    for (Numbers* part : {&response.y, &response.prior, &response.offset})
      *part = copies_.copy(*part);
  }

  void take_column(Index member, Response& response) {
    const Index rows = response.rows;
    Numbers values = read_column(member, rows);
    ValueSummary found = kernels().summarise_values(values, rows);
    if (!found.finite) {
      values = without_missing(values, response);
      found = kernels().summarise_values(values, rows);
      require(found.finite);
    }
    const Range& range = found.range;
    if (members_.varied == Varied::replicates) {
      require(range.low >= 0);
      response.prior = response.prior ? times_prior(values, response) : values;
    } else if (members_.varied == Varied::responses) {
      const Family& family = shared_.problem.family;
      const Support support = family.distribution->support(family.parameter);
      require(support == Support::real ||
              (support == Support::positive ? range.low > 0 : range.low >= 0));
      require(support != Support::unit || range.high <= 1);
      response.y = values;
    } else {
      // A value of its own is near enough to the middle, and leaves whole numbers exact.
      const double centre = members_.has_intercept ? values[rows / 2] : 0;
      const double extent = std::max(range.high - centre, centre - range.low);
      terms_.back().front().values = values;
      problem_.scaling.centre.back() = centre;
      problem_.scaling.scale.back() = scale_for(extent);
      extents_.back() = extent * scale_for(extent);
      if (expanded_) expanded_->set_spare(values, centre, scale_for(extent));
    }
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

  const Shared& shared_;
  const Members& members_;
  Problem problem_;
  std::vector<Term> terms_;
  arma::vec extents_;
  PlainFitter fitter_{problem_, extents_};
  RowCopies copies_;
  RowList kept_;
  std::vector<double> scattered_;
  std::vector<double> values_;
  std::vector<double> weights_;
  std::optional<ExpandedDesign> expanded_;
  std::optional<TermDesign> design_;
  std::optional<LocalRows> local_;
};

// Carries what stops a worker past the sweep that it is in, which would take it for its own.
struct Stopped {
  std::exception_ptr cause;
};

}  // namespace

void fit_members(const Problem& shared, const std::vector<Term>& terms, const Members& members,
                 const std::function<void(Index, const MemberFit&)>& keep) {
  if (shared.columns() == 0 && members.varied != Varied::candidates) return;
  const Data& data = shared.rows.local->data;
  const Index rows = data.design.rows();
  const bool is_grouped = members.varied == Varied::by;
  Shared all{shared, terms, members, column_extents(data)};
  if (is_grouped) {
    all.groups = {members.codes, rows, members.count};
  } else if (ExpandedDesign::suits(data.design)) {
    all.expanded.emplace(data, members.varied == Varied::candidates);
  }
  const double sweeps = 4 * static_cast<double>(is_grouped ? 1 : members.count);
  const int workers = shared.executor.workers_for(sweeps * static_cast<double>(rows) *
                                                  (kFamilyWork + data.design.work_per_row(true)));
  std::vector<std::unique_ptr<MemberFitter>> fitters(workers);
  run_tasks(shared.executor, workers, members.count, [&](Index member, Worker& worker) {
    const auto poll = [&worker] {
      try {
        worker.checkpoint();
      } catch (...) {
        throw Stopped{std::current_exception()};
      }
    };
    std::unique_ptr<MemberFitter>& fitter = fitters[worker.number()];
    if (!fitter) fitter = std::make_unique<MemberFitter>(all, Executor{1, poll});
    try {
      keep(member, fitter->fit(member));
    } catch (const Stopped& stopped) {
      std::rethrow_exception(stopped.cause);
    } catch (const NeedsSafeguards&) {
      return;
    } catch (const IllConditioned&) {
      return;
    } catch (const NotFinite&) {
      return;
    }
  });
}

}  // namespace fastirls
