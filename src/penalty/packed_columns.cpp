#include "penalty/packed_columns.h"

#include "algebra/blocked.h"

namespace fastirls {
namespace {

// With room to spare, since a working set grows along the path. The values are lost.
template <typename Vector>
void make_room(Vector& x, Index size) {
  if (static_cast<Index>(x.size()) >= size) return;
  x = Vector();
  x.resize(size + size / 2);
}

}  // namespace

void PackedColumns::pack(const std::shared_ptr<const Curvature>& curvature,
                         const Slice& working_set, const Executor& executor) {
  if (curvature == curvature_ && working_set.groups == groups_) return;
  const WeightedColumns& x = *curvature->columns();
  if (curvature != curvature_) {
    shares_ = x.weights * (1 / curvature->weight());
    roots_ = arma::sqrt(shares_);
  }
  curvature_ = curvature;
  groups_ = working_set.groups;
  const bool intercept = !working_set.centres.empty();
  const auto first = Index{intercept};
  const Index size = count_of(groups_) - first;
  const Index rows = length_of(x.weights);
  Indices places(size);
  Index dense = 0;
  Index sparse = 0;
  for (Index j = 0; j < size; ++j) {
    const WholeColumn& column = x.products.column(working_set.columns[first + j]);
    Index& end = column.rows == nullptr ? dense : sparse;
    places[j] = end;
    end += column.rows == nullptr ? padded(rows) : column.count;
  }
  make_room(dense_, dense);
  make_room(sparse_, sparse);
  columns.resize(size);
  centres.resize(size);

  const Kernels& k = kernels();
  const auto pack_column = [&](Index j) {
    const WholeColumn& column = x.products.column(working_set.columns[first + j]);
    const double scale = working_set.map.values[first + j] * column.scale;
    double mean = 0;
    if (column.rows == nullptr) {
      float* out = dense_.data() + places[j];
      const double centre = intercept ? k.dot(column.values, shares_.memptr(), rows) : 0;
      const double squares = k.to_floats(column.values, centre, scale, roots_.memptr(), rows, out);
      columns[j] = {out, nullptr, nullptr, padded(rows), 0, squares};
      mean = scale * (centre - column.centre);
    } else {
      double* out = sparse_.data() + places[j];
      double squares = 0;
      for (Index e = 0; e < column.count; ++e) {
        const double root = roots_[column.rows[e]];
        const double value = out[e] = scale * column.values[e] * root;
        mean += value * root;
        squares += value * value;
      }
      if (!intercept) mean = 0;
      squares = std::max(squares - mean * mean, kEpsilon * squares);
      columns[j] = {nullptr, out, column.rows, column.count, mean, squares};
    }
    centres[j] = intercept ? working_set.centres[first + j] + mean : 0;
  };
  for_panels(0, size, kDenseWork * static_cast<double>(dense), executor,
             [&](Index from, Index to, Worker&) {
               for (Index j = from; j < to; ++j) pack_column(j);
             });
}

}  // namespace fastirls
