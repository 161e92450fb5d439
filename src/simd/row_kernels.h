// The kernels for whole groups of rows, which exist once for each instruction set.
#pragma once

#include "base/tile.h"

namespace fastirls {

// A matrix that is stored row by row, so that work along a group takes all the columns at once.
struct RowMatrix {
  double* values = nullptr;
  Index count = 0;
  Index width = 0;

  Index stride() const { return padded(width); }
  double* row(Index i) const { return values + i * stride(); }
  RowMatrix part(Index first, Index rows) const { return {row(first), rows, width}; }
};

// Independent trials, with chances p of an event and q of none, that are known to have `events`.
struct Trials {
  const double* p;
  const double* q;
  Index count;
  Index events;
  // For trial i, at k: the chance that the earlier trials have k events; and that the later ones
  // have the events - 1 - k that are left if it has one too. Each has room for table_size().
  double* before;
  double* after;

  // A spare vector holds the zero that lies beyond either end of a row.
  Index stride() const { return padded(events) + kWidestVector; }
  Index table_size() const { return count * stride(); }
  double* before_row(Index i) const { return before + i * stride() + kWidestVector; }
  double* after_row(Index i) const { return after + i * stride(); }
};

struct RowKernels {
  // Takes share sum(w[j] x[j, ]) from each row of x, and then sets weighted[i, ] = w[i] x[i, ],
  // which may overwrite x.
  void (*centre_and_weigh)(RowMatrix x, const double* w, double share, double* weighted);
  // out += a'b, where b has the shape of a, and out is square with a side of their stride.
  void (*add_row_products)(RowMatrix a, const double* b, double* out);
  // Fills the tables. joint[i] is the chance that trial i has an event and the total is as known.
  void (*count_events)(const Trials& trials, double* joint);
  // After that, out[i, ] += factor E[y[i] sum(y[j] x[j, ], j < i); the total is as known].
  // `scratch` has kWidestVector numbers for each event.
  void (*add_earlier_events)(const Trials& trials, RowMatrix x, double factor, double* scratch,
                             double* out);
};

// Those of the instruction set in use; see targets/target.h.
const RowKernels& row_kernels();

}  // namespace fastirls
