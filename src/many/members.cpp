#include "many/members.h"

#include "many/column_fitter.h"
#include "many/group_fitter.h"

namespace fastirls {
namespace {

// Carries what stops a worker past the sweep that it is in, which would take it for its own.
struct Stopped {
  std::exception_ptr cause;
};

// Batch k has the members from firsts[k] to before firsts[k + 1].
void fit_batches(const Executor& executor, int workers, const std::vector<Index>& firsts,
                 const std::function<std::unique_ptr<MemberFitter>(Executor)>& make_fitter,
                 const KeepMember& keep) {
  const Index batches = static_cast<Index>(firsts.size()) - 1;
  std::vector<std::unique_ptr<MemberFitter>> fitters(workers);
  run_tasks(executor, workers, batches, [&](Index batch, Worker& worker) {
    const auto poll = [&worker] {
      try {
        worker.checkpoint();
      } catch (...) {
        throw Stopped{std::current_exception()};
      }
    };
    std::unique_ptr<MemberFitter>& fitter = fitters[worker.number()];
    if (!fitter) fitter = make_fitter({1, poll});
    try {
      fitter->begin(firsts[batch], firsts[batch + 1]);
      for (Index member = firsts[batch]; member < firsts[batch + 1]; ++member) {
        worker.checkpoint();
        if (const auto fit = fitter->fit(member)) keep(member, *fit);
      }
    } catch (const Stopped& stopped) {
      std::rethrow_exception(stopped.cause);
    }
  });
}

}  // namespace

void fit_members(const Problem& shared, const std::vector<Term>& terms, const Members& members,
                 const KeepMember& keep) {
  if (shared.columns() == 0 && members.varied != Varied::candidates) return;
  const Data& data = shared.rows.local->data;
  const bool is_grouped = members.varied == Varied::by;
  const double sweeps = 4 * static_cast<double>(is_grouped ? 1 : members.count);
  const int workers = shared.executor.workers_for(sweeps * static_cast<double>(data.design.rows()) *
                                                  (kFamilyWork + data.design.work_per_row(true)));
  if (is_grouped) {
    const RowsByGroup groups(members.codes, data.response.prior, data.design.rows(), members.count,
                             shared.executor);
    const auto make_fitter = [&](Executor executor) {
      return std::make_unique<GroupFitter>(shared, terms, members, groups, std::move(executor));
    };
    const auto firsts = GroupFitter::batches(groups, members.count, shared.columns());
    return fit_batches(shared.executor, workers, firsts, make_fitter, keep);
  }
  // Neighbours' results share cache lines, so a thread takes a run of them.
  constexpr Index kBatchesPerWorker = 64;
  const Index batches = std::min(members.count, kBatchesPerWorker * workers);
  std::vector<Index> firsts{0};
  for (Index k = 1; k <= batches; ++k) firsts.push_back(k * members.count / batches);
  const ColumnFitter::Shared design(data, members.varied);
  const auto make_fitter = [&](Executor executor) {
    return std::make_unique<ColumnFitter>(shared, terms, members, design, std::move(executor));
  };
  fit_batches(shared.executor, workers, firsts, make_fitter, keep);
}

}  // namespace fastirls
