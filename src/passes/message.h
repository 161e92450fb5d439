// How the inputs and results of passes travel between processes, and how results merge. Both go
// field by field, according to the fields' types.
#pragma once

#include <memory>
#include <stdexcept>

#include "base/armadillo.h"
#include "base/fields.h"
#include "base/parallel.h"
#include "simd/kernels.h"

namespace fastirls {

using Message = std::vector<double>;

// What is shared is in this process's memory. It is left out of a message, and all the results that
// are merged have the same.
template <typename T>
constexpr bool kIsLocal = false;
template <typename T>
constexpr bool kIsLocal<std::shared_ptr<T>> = true;
template <typename T>
void write(const std::shared_ptr<T>& /*x*/, Message& /*message*/) {}

using LocalArray = std::shared_ptr<const Buffer>;

template <typename T>
void write(const T& x, Message& message) {
  if constexpr (std::is_scalar_v<T>) {
    message.push_back(static_cast<double>(x));
  } else if constexpr (kHasFields<T>) {
    std::apply([&](const auto&... fields) { (write(fields, message), ...); }, fields_of(x));
  } else {
    static_assert(!arma::is_Mat_only<T>::value, "a matrix would lose its shape: send a vector");
    write(x.size(), message);
    for (const auto& element : x) write(element, message);
  }
}

class Reader {
 public:
  explicit Reader(const Message& message) : message_(message) {}

  template <typename T>
  T next() {
    T x{};
    if constexpr (std::is_enum_v<T>) {
      x = static_cast<T>(next<int>());
    } else if constexpr (std::is_scalar_v<T>) {
      x = static_cast<T>(message_.at(place_++));
    } else if constexpr (kHasFields<T>) {
      std::apply([&](auto&... fields) { (fill(fields), ...); }, fields_of(x));
    } else if constexpr (!kIsLocal<T>) {
      x.resize(next<std::size_t>());
      for (auto& element : x) fill(element);
    }
    return x;
  }

 private:
  template <typename T>
  void fill(T& x) {
    x = next<T>();
  }

  const Message& message_;
  std::size_t place_ = 0;
};

// Merging makes `to` the result for the rows of both, and may empty `from`. Sums add and ranges
// widen; a type with another rule has an overload of its own.
inline void merge(double& to, double& from, const Executor& /*executor*/) { to += from; }
inline void merge(LocalArray& /*to*/, LocalArray& /*from*/, const Executor& /*executor*/) {}
inline void merge(Range& to, Range& from, const Executor& /*executor*/) { widen(to, from); }

inline void merge(std::vector<double>& to, std::vector<double>& from,
                  const Executor& /*executor*/) {
  if (to.empty()) to.swap(from);
  if (from.empty()) return;
  if (from.size() != to.size())
    throw std::invalid_argument("two chunks of the data gave sums of different sizes");
  kernels().add_scaled(1, from.data(), static_cast<Index>(to.size()), to.data());
}

template <typename T>
void merge(T& to, T& from, const Executor& executor) {
  const auto merge_into = [&](auto&... left) {
    std::apply([&](auto&... right) { (merge(left, right, executor), ...); }, fields_of(from));
  };
  std::apply(merge_into, fields_of(to));
}

}  // namespace fastirls
