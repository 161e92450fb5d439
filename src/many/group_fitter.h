// Members that each have the rows of a group.
#pragma once

#include "many/expanded_design.h"
#include "many/member_fitter.h"
#include "many/row_copies.h"
#include "many/rows_by_group.h"

namespace fastirls {

class GroupFitter final : public MemberFitter {
 public:
  // The first group of each batch, and then their number. A batch's rows are copied together, and
  // stay in cache. A group that is too large or too wide to expand is a batch by itself.
  static std::vector<Index> batches(const RowsByGroup& groups, Index count, Index columns) {
    constexpr Index kBatchRows = 4096;
    std::vector<Index> firsts{0};
    for (Index k = 1; k < count; ++k) {
      if (groups.start(k + 1) - groups.start(firsts.back()) > kBatchRows ||
          columns > ExpandedDesign::kMostColumns)
        firsts.push_back(k);
    }
    firsts.push_back(count);
    return firsts;
  }

  GroupFitter(const Problem& shared, const std::vector<Term>& terms, const Members& members,
              const RowsByGroup& groups, Executor executor)
      : MemberFitter(shared, members, std::move(executor)),
        shared_terms_(terms),
        groups_(groups),
        expanded_(shared.columns()) {}

  void begin(Index first, Index end) override {
    start_ = groups_.start(first);
    copies_.choose(groups_.rows(first), groups_.start(end) - start_);
    terms_ = copies_.copy(shared_terms_, shared_data().design.rows());
    response_ = copies_.copy(shared_response());
    tile_.reset();
  }

 private:
  Response pose(Index group) override {
    Response response = response_;
    response.rows = groups_.size(group);
    const Index first = groups_.start(group) - start_;
    require(response.rows > 0);
    if (!ExpandedDesign::suits(response.rows, problem_.columns())) {
      use_terms(terms_, response);
      extents_ = column_extents(problem_.rows.local->data);
      return response;
    }
    if (!tile_)
      tile_ =
          batch_.emplace(terms_, response_.rows, problem_.scaling, false, Numbers{}).make_tile();
    extents_ = expanded_.take_run(*tile_, first, response.rows);
    use_lasting(expanded_);
    for (Numbers* part : {&response.y, &response.prior, &response.offset}) {
      if (*part) *part = part->from(first);
    }
    return response;
  }

  const std::vector<Term>& shared_terms_;
  const RowsByGroup& groups_;
  // The batch, with its rows sorted by group.
  Index start_ = 0;
  RowCopies copies_;
  std::vector<Term> terms_;
  Response response_;
  std::optional<TermDesign> batch_;
  std::unique_ptr<DesignTile> tile_;
  ExpandedDesign expanded_;
};

}  // namespace fastirls
