// The fields of any plain struct, found by the compiler, so that no list of them can be incomplete.
#pragma once

#include <tuple>
#include <type_traits>

namespace fastirls {

struct AnyField {
  template <typename T>
  operator T() const;
};

// The most initialisers that T{...} accepts.
template <typename T, typename Accepted = void, typename... Fields>
struct FieldCount : std::integral_constant<int, sizeof...(Fields)> {};

template <typename T, typename... Fields>
struct FieldCount<T, std::void_t<decltype(T{Fields{}..., AnyField{}})>, Fields...>
    : FieldCount<T, void, Fields..., AnyField> {};

template <typename T>
constexpr bool kIsTuple = false;
template <typename... T>
constexpr bool kIsTuple<std::tuple<T...>> = true;

template <typename T>
constexpr bool kHasFields = std::is_aggregate_v<T> || kIsTuple<T>;

// A tuple of references. A struct with more fields than these cases cover does not compile.
template <typename T>
auto fields_of(T& x) {
  using Plain = std::remove_const_t<T>;
  if constexpr (kIsTuple<Plain>) {
    return std::apply([](auto&... fields) { return std::tie(fields...); }, x);
  } else if constexpr (std::is_empty_v<Plain>) {
    return std::tie();
  } else if constexpr (constexpr int kCount = FieldCount<Plain>::value; kCount == 1) {
    auto& [a] = x;
    return std::tie(a);
  } else if constexpr (kCount == 2) {
    auto& [a, b] = x;
    return std::tie(a, b);
  } else if constexpr (kCount == 3) {
    auto& [a, b, c] = x;
    return std::tie(a, b, c);
  } else if constexpr (kCount == 4) {
    auto& [a, b, c, d] = x;
    return std::tie(a, b, c, d);
  } else if constexpr (kCount == 5) {
    auto& [a, b, c, d, e] = x;
    return std::tie(a, b, c, d, e);
  } else {
    auto& [a, b, c, d, e, f] = x;
    return std::tie(a, b, c, d, e, f);
  }
}

}  // namespace fastirls
