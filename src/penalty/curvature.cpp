#include "penalty/curvature.h"

#include "algebra/blocked.h"

namespace fastirls {
namespace {

class GramCurvature final : public Curvature {
 public:
  GramCurvature(Gram gram, double weight) : Curvature(weight), gram_(unshifted(std::move(gram))) {
    const Index q = gram_.shape.dense_count();
    for (Index j = 0; j < q; ++j) {
      for (Index i = 0; i < j; ++i) gram_.values[i * q + j] = gram_.values[j * q + i];
    }
  }

  arma::vec times(const Indices& from, const arma::vec& x, const Indices& to) const override {
    const GramShape& shape = gram_.shape;
    const Index q = shape.dense_count();
    const Index m = shape.diagonal_count;
    const Kernels& k = kernels();
    std::vector<double> dense(q);
    std::vector<double> own(m);
    std::vector<double> bordered(m);
    for (Index a = 0; a < count_of(from); ++a) {
      if (shape.is_diagonal(from[a])) {
        own[from[a] - shape.first_diagonal] = x[a];
      } else if (x[a] != 0) {
        const Index j = shape.dense_position(from[a]);
        k.add_scaled(x[a], gram_.core() + j * q, q, dense.data());
        k.add_scaled(x[a], gram_.border() + j * m, m, bordered.data());
      }
    }
    arma::vec out(to.size());
    for (Index a = 0; a < count_of(to); ++a) {
      if (shape.is_diagonal(to[a])) {
        const Index i = to[a] - shape.first_diagonal;
        out[a] = bordered[i] + gram_.border()[q * m + i] * own[i];
      } else {
        const Index j = shape.dense_position(to[a]);
        out[a] = dense[j] + k.dot(gram_.border() + j * m, own.data(), m);
      }
    }
    return out;
  }

  arma::mat block(const Indices& rows, const Indices& columns) const override {
    arma::mat out(rows.size(), columns.size(), arma::fill::none);
    for (Index j = 0; j < count_of(columns); ++j) {
      for (Index i = 0; i < count_of(rows); ++i) out.at(i, j) = gram_(rows[i], columns[j]);
    }
    return out;
  }

  arma::vec diagonal(const Indices& columns) const override {
    arma::vec out(columns.size());
    for (Index j = 0; j < count_of(columns); ++j) out[j] = gram_(columns[j], columns[j]);
    return out;
  }

  bool are_orthogonal(const Indices& columns) const override {
    for (const Index j : columns) {
      if (gram_.shape.is_diagonal(j)) continue;
      const auto meets = [&](Index i) { return i != j && gram_(i, j) != 0; };
      if (std::any_of(columns.begin(), columns.end(), meets)) return false;
    }
    return true;
  }

  double product_work(Index columns) const override {
    return 4 * static_cast<double>(columns * (gram_.shape.dense_count() + kEntryWork));
  }
  double block_work(Index columns) const override {
    return 4 * static_cast<double>(kEntryWork * columns * columns);
  }

 private:
  Gram gram_;
};

}  // namespace

std::shared_ptr<const Curvature> curvature_of(Gram gram, double weight) {
  return std::make_shared<GramCurvature>(std::move(gram), weight);
}

}  // namespace fastirls
