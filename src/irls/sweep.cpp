#include "irls/sweep.h"

#include <stdexcept>

#include "algebra/householder.h"

namespace fastirls {
namespace {

void add_values(std::vector<double>& to, std::vector<double> from) {
  if (to.empty()) {
    to = std::move(from);
  } else if (from.size() == to.size()) {
    kernels().add_scaled(1, from.data(), static_cast<Index>(to.size()), to.data());
  } else if (!from.empty()) {
    throw std::invalid_argument("two pieces of the data gave sums of different sizes");
  }
}

class Writer {
 public:
  template <typename T>
  void scalar(const T& value) {
    message.push_back(static_cast<double>(value));
  }
  template <typename Vector>
  void vector(const Vector& values) {
    scalar(values.size());
    message.insert(message.end(), values.begin(), values.end());
  }

  std::vector<double> message;
};

class Reader {
 public:
  explicit Reader(const std::vector<double>& message)
      : next_(message.begin()), end_(message.end()) {}

  template <typename T>
  void scalar(T& value) {
    const double number = *take(1);
    if constexpr (std::is_enum_v<T>) {
      value = static_cast<T>(static_cast<int>(number));
    } else {
      value = static_cast<T>(number);
    }
  }
  template <typename Vector>
  void vector(Vector& values) {
    Index size = 0;
    scalar(size);
    const auto first = take(size);
    values.resize(size);
    std::copy_n(first, size, values.begin());
  }

 private:
  std::vector<double>::const_iterator take(Index count) {
    if (count < 0 || count > end_ - next_)
      throw std::invalid_argument("a sweep's message is cut short");
    next_ += count;
    return next_ - count;
  }

  std::vector<double>::const_iterator next_;
  std::vector<double>::const_iterator end_;
};

template <typename Archive, typename... T>
void scalars(Archive& archive, T&... values) {
  (archive.scalar(values), ...);
}

template <typename Archive>
void fields(Archive& archive, Request& r) {
  scalars(archive, r.objective, r.products, r.observed, r.barrier.weight, r.barrier.curvature,
          r.barrier.reach, r.target.low, r.target.high, r.leverage_is_root, r.compare, r.finish,
          r.null_mean, r.theta_terms, r.rank);
  for (Position* position : {&r.at, &r.previous}) {
    scalars(archive, position->origin, position->constant);
    archive.vector(position->coefficients);
  }
  archive.vector(r.directions);
  archive.vector(r.set_aside);
  archive.vector(r.leverage);
}

template <typename Archive>
void fields(Archive& archive, Sums& s) {
  for (double& total : s.totals) archive.scalar(total);
  for (Range& range : s.ranges) scalars(archive, range.low, range.high);
  scalars(archive, s.gram.shape.columns, s.gram.shape.first_diagonal, s.gram.shape.diagonal_count);
  for (std::vector<double>* values :
       {&s.score, &s.gram.values, &s.triangle, &s.negative_triangle}) {
    archive.vector(*values);
  }
}

template <typename Message>
std::vector<double> write(Message& content) {
  Writer writer;
  fields(writer, content);
  return std::move(writer.message);
}

template <typename Message>
Message read(const std::vector<double>& message) {
  Message content;
  Reader reader(message);
  fields(reader, content);
  return content;
}

}  // namespace

void Sums::merge(Sums other, const Executor& executor) {
  for (std::size_t i = 0; i < totals.size(); ++i) totals[i] += other.totals[i];
  for (std::size_t i = 0; i < ranges.size(); ++i) widen(ranges[i], other.ranges[i]);
  add_values(score, std::move(other.score));
  if (gram.values.empty()) gram.shape = other.gram.shape;
  add_values(gram.values, std::move(other.gram.values));
  const auto size = static_cast<Index>(score.size()) + 1;
  merge_triangles(triangle, std::move(other.triangle), size, executor);
  merge_triangles(negative_triangle, std::move(other.negative_triangle), size, executor);
}

std::vector<double> encode(Request request) { return write(request); }
std::vector<double> encode(Sums sums) { return write(sums); }
Request decode_request(const std::vector<double>& message) { return read<Request>(message); }
Sums decode_sums(const std::vector<double>& message) { return read<Sums>(message); }

}  // namespace fastirls
